//! *own*: the transactions that this node has admitted, and must therefore keep proposing until they have an
//! outcome.
//!
//! Whatever a node proposes, every other node must check and write. So it proposes freely only what is in turn,
//! which means behind no nonce gap and no rival. It proposes the rest as far as its allowance goes, and holds back
//! what is left until its turn comes.

use std::collections::BTreeSet;
use std::sync::Arc;

use paxledger_consensus::{Batch, Rule};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Action, Block, Slot, Transaction};

use super::{Key, Open, Ownership, Pool, Tracked, key_of, with_slots};
use crate::Refusal;

fn is_cancellation(transaction: &Transaction) -> bool {
    matches!(transaction.intent().action, Action::Cancel)
}

impl Pool {
    /// Makes a transaction this node's own, without checking the pool's limits.
    pub fn own(&mut self, transaction: &Arc<Transaction>) -> Result<(), Refusal> {
        let key = key_of(transaction);
        let (was_left_out, may_fill_a_gap) = (self.verdicts.contains(&key.1), self.may_fill_a_gap(&key.0));
        match self.track(transaction) {
            Tracked::Open if self.ownership(&key) == Some(Ownership::Watched) => {
                if self.may_propose(transaction) {
                    self.propose(transaction.clone());
                } else {
                    self.set_ownership(&key, Ownership::Held);
                    self.newly_held.push(transaction.clone());
                }
                if may_fill_a_gap {
                    self.propose_held_from(key.0);
                }
            }
            // It is proposed all the same, so that every node can give its receipt.
            Tracked::LeftOut if !was_left_out && self.allowance.spend(transaction) => {
                self.enqueue(transaction.clone())
            }
            Tracked::Open | Tracked::LeftOut | Tracked::Final => {}
            Tracked::Ignored(refusal) => return Err(refusal),
        }
        Ok(())
    }

    /// The sender's first nonce that is neither used nor open here.
    pub(super) fn first_gap(&mut self, sender: PublicKey) -> u64 {
        let Some(account) = self.commuting.sender(sender) else { return 0 };
        let mut nonce = account.next_nonce.max(self.first_gaps.get(&sender).copied().unwrap_or(0));
        while self.open.count_in_slot(&Slot { sender, nonce }) > 0 {
            nonce = account.nonce_after(nonce);
        }
        self.first_gaps.insert(sender, nonce);
        nonce
    }

    fn may_run(&mut self, transaction: &Transaction) -> bool {
        self.commuting.sender(transaction.intent().sender).is_some_and(|account| account.may_run(transaction))
    }

    /// *in turn*: nothing holds it up. For a sender on probation, any nonce before it counts as a gap.
    pub(super) fn is_in_turn(&mut self, transaction: &Transaction) -> bool {
        self.is_unobstructed(transaction)
            && (!self.on_probation.contains(&transaction.intent().sender) || self.may_run(transaction))
    }

    /// Behind no gap, and behind no rival that this node proposes. A cancellation is made to overtake a rival, so
    /// only another cancellation counts against it.
    fn is_unobstructed(&mut self, transaction: &Transaction) -> bool {
        let slot = transaction.slot();
        let goes_first = |rival: &Open| {
            rival.ownership == Ownership::Proposed
                && rival.transaction.id() != transaction.id()
                && is_cancellation(&rival.transaction) == is_cancellation(transaction)
        };
        (self.may_run(transaction) || slot.nonce <= self.first_gap(slot.sender))
            && !self.open.in_slot(&slot).any(goes_first)
    }

    /// Whether an open transaction may be proposed now. If it is not in turn, this charges it to the allowance.
    fn may_propose(&mut self, transaction: &Transaction) -> bool {
        if self.is_in_turn(transaction) {
            return true;
        }
        let is_paid_for = self.allowance.spend(transaction);
        if let Some(open) = self.open.get_mut(&key_of(transaction)) {
            open.is_paid_for |= is_paid_for;
        }
        is_paid_for
    }

    pub(super) fn ownership(&self, key: &Key) -> Option<Ownership> {
        self.open.get(key).map(|open| open.ownership)
    }

    pub(super) fn set_ownership(&mut self, key: &Key, ownership: Ownership) {
        let Some(open) = self.open.get_mut(key) else { return };
        match std::mem::replace(&mut open.ownership, ownership) {
            Ownership::Watched => {}
            Ownership::Proposed => self.proposed.remove(&open.transaction),
            Ownership::Held => self.held.remove(&open.transaction),
        }
        match ownership {
            Ownership::Watched => {}
            Ownership::Proposed => self.proposed.add(&open.transaction),
            Ownership::Held => self.held.insert(&open.transaction),
        }
    }

    fn propose(&mut self, transaction: Arc<Transaction>) {
        self.set_ownership(&key_of(&transaction), Ownership::Proposed);
        self.enqueue(transaction);
    }

    pub fn enqueue(&mut self, transaction: Arc<Transaction>) {
        self.queue_bytes += transaction.size();
        self.newly_queued += 1;
        self.queue.push_back(transaction);
    }

    /// Deals with what `block` took out of the lanes and left without an outcome.
    pub fn release(&mut self, block: &Block, batches: &[Arc<Batch>], is_own_lane: impl Fn(&Batch) -> bool) {
        let mut runnable = Vec::new();
        for batch in batches {
            for transaction in with_slots(batch) {
                let key = key_of(transaction);
                let Some(open) = self.open.get_mut(&key) else { continue };
                open.copies = open.copies.saturating_sub(1);
                if open.ownership == Ownership::Proposed && is_own_lane(batch) {
                    // If it can run, then its chain has died.
                    if self.commuting.sender(key.0.sender).is_some_and(|sender| sender.may_run(transaction)) {
                        self.enqueue(transaction.clone());
                        self.rules.hit(Rule::ProposeAgain);
                        runnable.push(key.0.sender);
                    } else {
                        self.set_ownership(&key, Ownership::Held);
                        self.rules.hit(Rule::HoldBehindGap);
                    }
                }
                self.count_orphan(&key);
            }
        }
        self.prune_queue();
        std::mem::take(&mut self.vacated).into_iter().for_each(|slot| _ = self.propose_held_in(slot));
        self.propose_again(
            block.entries.iter().map(|entry| entry.transaction.intent().sender).chain(runnable),
        );
        self.evict_until_free(0);
        let live_rivals = |slot: &Slot| self.open.in_slot(slot).filter(|open| open.copies > 0).count();
        self.contested.retain(|slot| live_rivals(slot) > 1);
    }

    /// Takes out of the queue what has lost its turn while it waited there, unless the allowance covers it.
    fn prune_queue(&mut self) {
        let senders = std::mem::take(&mut self.senders_to_prune);
        if senders.is_empty() {
            return;
        }
        let queue = std::mem::take(&mut self.queue);
        let journaled = queue.len().saturating_sub(std::mem::take(&mut self.newly_queued));
        for (place, transaction) in queue.into_iter().enumerate() {
            let key = key_of(&transaction);
            let stays = transaction.is_universal()
                || !senders.contains(&key.0.sender)
                || match self.ownership(&key) {
                    Some(Ownership::Proposed) => self.may_propose(&transaction),
                    _ => self.allowance.spend(&transaction),
                };
            if stays {
                self.newly_queued += usize::from(place >= journaled);
                self.queue.push_back(transaction);
                continue;
            }
            self.queue_bytes -= transaction.size();
            if self.ownership(&key) == Some(Ownership::Proposed) {
                self.set_ownership(&key, Ownership::Held);
                self.newly_held.extend((place >= journaled).then_some(transaction));
            }
        }
    }

    /// Whether a first transaction in this slot could bring the turn of some that are held.
    pub(super) fn may_fill_a_gap(&self, slot: &Slot) -> bool {
        self.held.usage().of(&slot.sender) > 0 && self.open.count_in_slot(slot) == 0
    }

    /// Queues the held transactions of senders whose next nonce has moved.
    pub(super) fn propose_again(&mut self, senders: impl Iterator<Item = PublicKey>) {
        if self.held.usage().total() == 0 {
            return;
        }
        for sender in senders.filter(|sender| self.held.usage().of(sender) > 0).collect::<BTreeSet<_>>() {
            self.propose_held_from(Slot { sender, nonce: 0 });
        }
    }

    /// Queues a sender's held transactions, as far as the next gap that this node knows of. Those past it would
    /// only be passed over.
    pub(super) fn propose_held_from(&mut self, mut first: Slot) {
        let gap = self.first_gap(first.sender);
        loop {
            let next = self.held.starting_at(first).next().map(|(slot, _)| *slot);
            let Some(slot) = next.filter(|slot| slot.nonce < gap) else { return };
            if !self.propose_held_in(slot) {
                return;
            }
            first.nonce = slot.nonce + 1;
        }
    }

    /// Queues those of a slot's held transactions that nothing holds up: a cancellation and one other, at most.
    /// False if the allowance was needed for one, and is spent.
    fn propose_held_in(&mut self, slot: Slot) -> bool {
        let mut is_covered = true;
        for cancels in [false, true] {
            let is_candidate = |open: &&Open| {
                open.ownership == Ownership::Held && is_cancellation(&open.transaction) == cancels
            };
            let first = self.open.in_slot(&slot).find(is_candidate).map(|open| open.transaction.clone());
            let Some(transaction) = first.filter(|first| self.is_unobstructed(first)) else { continue };
            if self.may_propose(&transaction) {
                self.propose(transaction);
                self.rules.hit(Rule::ProposeAgain);
            } else {
                is_covered = false;
            }
        }
        is_covered
    }

    /// On leaving the validator set: queues all that is held back, for forwarding, since no other node has it.
    pub fn hand_over_held(&mut self) {
        let held = self.held.keys().filter_map(|key| self.open.get(key));
        let held: Vec<_> = held.map(|open| open.transaction.clone()).collect();
        held.into_iter().for_each(|transaction| self.propose(transaction));
    }

    /// The held transaction that expires first, if it has expired by `time_ms`. It only waits for a block whose
    /// time says so.
    pub fn held_past_expiry(&self, time_ms: u64) -> Option<&Arc<Transaction>> {
        let mut due = self.by_expiry.iter().take_while(|(expiry, _)| *expiry <= time_ms);
        let (_, key) = due.find(|(_, key)| self.held.contains(key))?;
        self.open.get(key).map(|open| &open.transaction)
    }

    /// On a node without a lane: queues again what the validator that it was passed to may have lost.
    pub fn requeue_unsettled(&mut self, time_ms: u64) {
        let queued: BTreeSet<_> = self.queue.iter().map(|transaction| transaction.id()).collect();
        let is_due =
            |open: &&Open| open.ownership == Ownership::Proposed && !queued.contains(&open.transaction.id());
        let due: Vec<_> =
            self.open.in_order().into_iter().filter(is_due).map(|open| open.transaction.clone()).collect();
        for transaction in due {
            if self.may_propose(&transaction) {
                self.enqueue(transaction);
            } else {
                self.set_ownership(&key_of(&transaction), Ownership::Held);
            }
        }
        self.evict_until_free(0);
        // One is enough: the validator asks for a block, whose time settles all that have expired.
        let expired = self.held_past_expiry(time_ms).filter(|expired| !queued.contains(&expired.id()));
        expired.cloned().into_iter().for_each(|transaction| self.enqueue(transaction));
    }
}
