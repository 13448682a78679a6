//! *own*: the transactions that this node answers for, from the door to their outcome.

use std::collections::BTreeSet;
use std::sync::Arc;

use paxledger_consensus::{Batch, Rule};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Block, Slot, Transaction};

use super::{Duty, Key, Open, Tracked, Tracker, key_of, with_slots};
use crate::Refusal;
use crate::limits::{MAX_GAPPED_BYTES, MAX_OWN_BYTES, MAX_SENDER_BYTES, TRANSACTION_CHARGE_BYTES, charge};

impl Tracker {
    /// *own*: takes a client's transaction, if there is room.
    pub fn admit(&mut self, transaction: &Arc<Transaction>) -> Result<(), Refusal> {
        let is_own = |tracker: &Self| {
            tracker.open.get(&key_of(transaction)).is_some_and(|open| open.duty != Duty::Watched)
        };
        match self.check_room(transaction.slot()) {
            Ok(()) => self.own(transaction),
            Err(_) if is_own(self) => Ok(()),
            refused => refused,
        }
    }

    /// The queue keeps even what has an outcome, for as long as this node cannot propose.
    pub fn is_clogged(&self) -> bool {
        self.queue_bytes + self.queue.len() * TRANSACTION_CHARGE_BYTES + self.left_out_bytes >= MAX_OWN_BYTES
    }

    /// What waits behind a gap may wait for ever, so it must not keep out what can run.
    fn check_room(&mut self, slot: Slot) -> Result<(), Refusal> {
        let next_nonce = self.next_nonce(&slot.sender).ok_or(Refusal::UnknownSender)?;

        let follows_one_under_way = || {
            let before = Slot { nonce: slot.nonce - 1, ..slot };
            self.open.in_slot(&before).any(|open| open.duty == Duty::Proposed || open.copies > 0)
        };
        Refusal::unless_near(slot.nonce, next_nonce)?;
        if self.is_clogged() {
            Err(Refusal::Overloaded)
        } else if slot.nonce <= next_nonce {
            Ok(())
        } else if self.own_bytes_by_sender.get(&slot.sender).is_some_and(|bytes| *bytes >= MAX_SENDER_BYTES) {
            Err(Refusal::SenderBusy)
        } else if self.own_bytes >= MAX_OWN_BYTES
            || (self.own_bytes >= MAX_GAPPED_BYTES && !follows_one_under_way())
        {
            Err(Refusal::Overloaded)
        } else {
            Ok(())
        }
    }

    pub fn own(&mut self, transaction: &Arc<Transaction>) -> Result<(), Refusal> {
        let was_left_out = self.left_out.contains_key(&transaction.id());
        let propose = match self.track(transaction) {
            Tracked::Open => self.take_duty(&key_of(transaction)),
            // It is proposed all the same, so that every node can give its receipt.
            Tracked::LeftOut => !was_left_out,
            Tracked::Final => false,
            Tracked::Ignored(refusal) => return Err(refusal),
        };
        if propose {
            self.enqueue(transaction.clone());
        }
        Ok(())
    }

    /// True if this node did not answer for it before.
    pub(super) fn take_duty(&mut self, key: &Key) -> bool {
        let Some(open) = self.open.get_mut(key).filter(|open| open.duty == Duty::Watched) else {
            return false;
        };
        open.duty = Duty::Proposed;
        self.own_bytes += charge(&open.transaction);
        *self.own_bytes_by_sender.entry(key.0.sender).or_default() += charge(&open.transaction);
        true
    }

    pub fn enqueue(&mut self, transaction: Arc<Transaction>) {
        self.queue_bytes += transaction.size();
        self.newly_queued += 1;
        self.queue.push_back(transaction);
    }

    /// *own*: deals with what `block` took out of the lanes and left without an outcome.
    pub fn release(&mut self, block: &Block, batches: &[Arc<Batch>], is_own_lane: impl Fn(&Batch) -> bool) {
        let mut runnable = Vec::new();
        for batch in batches {
            for transaction in with_slots(batch) {
                let key = key_of(transaction);
                let Some(open) = self.open.get_mut(&key) else { continue };
                open.copies = open.copies.saturating_sub(1);
                if open.duty == Duty::Proposed && is_own_lane(batch) {
                    // If it can run, then its chain has died.
                    if self.commuting.sender(key.0.sender).is_some_and(|sender| sender.may_run(transaction)) {
                        self.enqueue(transaction.clone());
                        self.rules.hit(Rule::ProposeAgain);
                        runnable.push(key.0.sender);
                    } else {
                        open.duty = Duty::Held;
                        self.held.insert(key);
                        self.rules.hit(Rule::HoldBehindGap);
                    }
                }
                self.strand(&key);
            }
        }
        self.propose_again(
            block.entries.iter().map(|entry| entry.transaction.intent().sender).chain(runnable),
        );
        let live_rivals = |slot: &Slot| self.open.in_slot(slot).filter(|open| open.copies > 0).count();
        self.contested.retain(|slot| live_rivals(slot) > 1);
    }

    /// Queues the held transactions of senders whose gap has moved, as far as the next gap that this
    /// node knows of. Those past it would only be passed over again.
    pub(super) fn propose_again(&mut self, senders: impl Iterator<Item = PublicKey>) {
        if self.held.is_empty() {
            return;
        }
        let holds_any = |sender: &PublicKey| {
            let first = self.held.range((Slot { sender: *sender, nonce: 0 }, Hash::ZERO)..).next();
            first.is_some_and(|(slot, _)| slot.sender == *sender)
        };
        for sender in senders.filter(holds_any).collect::<BTreeSet<_>>() {
            let Some(account) = self.commuting.sender(sender) else { continue };
            let next = |nonce: &u64| Some(account.nonce_after(*nonce)).filter(|next| next > nonce);
            let mut again = Vec::new();
            for nonce in std::iter::successors(Some(account.next_nonce), next) {
                let Some(rivals) = self.open.in_slot_mut(&Slot { sender, nonce }) else { break };
                for open in rivals.filter(|open| self.held.remove(&key_of(&open.transaction))) {
                    open.duty = Duty::Proposed;
                    again.push(open.transaction.clone());
                    self.rules.hit(Rule::ProposeAgain);
                }
            }
            again.into_iter().for_each(|transaction| self.enqueue(transaction));
        }
    }

    /// On losing its seat: no other node answers for what waits here behind a gap.
    pub fn hand_over_held(&mut self) {
        for key in std::mem::take(&mut self.held) {
            if let Some(open) = self.open.get_mut(&key) {
                open.duty = Duty::Proposed;
                let transaction = open.transaction.clone();
                self.enqueue(transaction);
            }
        }
    }

    /// Whether an own transaction only waits for a block whose time says that it has expired.
    pub fn awaits_expiry(&self, clock_ms: u64) -> bool {
        self.by_expiry
            .iter()
            .take_while(|(expiry, _)| *expiry <= clock_ms)
            .any(|(_, key)| self.held.contains(key))
    }

    /// On a node without a lane: queues again what the validator that it was passed to may have lost.
    pub fn requeue_unsettled(&mut self, clock_ms: u64) {
        let is_due = |open: &&Open| match open.duty {
            Duty::Watched => false,
            Duty::Proposed => true,
            Duty::Held => open.transaction.is_expired_at(clock_ms),
        };
        let due: Vec<_> =
            self.open.in_order().into_iter().filter(is_due).map(|open| open.transaction.clone()).collect();
        let queued: BTreeSet<_> = self.queue.iter().map(|transaction| transaction.id()).collect();
        due.into_iter()
            .filter(|due| !queued.contains(&due.id()))
            .for_each(|transaction| self.enqueue(transaction));
    }
}
