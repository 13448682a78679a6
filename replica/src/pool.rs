//! The transaction pool, or mempool. It holds each transaction that this node has seen, its own and other nodes',
//! until that has an outcome, and decides when to propose its own. Anchors and evidence have no nonce, and are in
//! `universals` instead.

mod held;
mod open;
mod own;
mod room;
mod usage;
mod verdicts;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use paxledger_consensus::{Batch, Rule, RuleCounts};
use paxledger_crypto::{Hash, LookupMap, PublicKey, empty_for_reuse};
use paxledger_ledger::{Block, Commuting, LeftOut, LeftOutReason, Slot, Snapshot, Transaction};

use self::held::Held;
use self::open::{Open, OpenTable, Ownership};
use self::usage::{Allowance, Usage};
use self::verdicts::Verdicts;
use crate::limits::{ALLOWANCE_PERIOD_MS, MAX_ORPHAN_BYTES, PoolLimits, charge};
use crate::{Refusal, Update};

type Key = (Slot, Hash);

#[derive(Clone)]
pub(crate) struct Pool {
    limits: PoolLimits,
    last: Snapshot,
    open: OpenTable,
    /// Own transactions that are queued or in this node's lane.
    proposed: Usage,
    held: Held,
    /// What this node may still spend on proposing transactions that are not in turn.
    allowance: Allowance,
    allowance_period: u64,
    /// Senders that have let a transaction expire in this period while this node had others of theirs. An expired
    /// transaction leaves its nonce unused, so the sender's later ones fall behind a gap. Without this list, it
    /// could make this node propose the same backlog at every block.
    on_probation: BTreeSet<PublicKey>,
    /// A cache for [`Self::first_gap`]: no sender has a gap below its nonce here.
    first_gaps: LookupMap<PublicKey, u64>,
    /// Slots in which a proposed transaction has expired, so that a held rival may be in turn.
    vacated: BTreeSet<Slot>,
    /// Senders that have had a transaction ruled out while the queue was not empty.
    senders_to_prune: BTreeSet<PublicKey>,
    by_expiry: BTreeSet<(u64, Key)>,
    /// The earliest expiry among the transactions that have found no room. Their senders need a block past it, as proof.
    dropped_expiry: Option<u64>,
    /// Whether a reader needs one more block, to know that a period is complete.
    is_block_requested: bool,
    /// Slots with rivals, none of which has won yet.
    contested: BTreeSet<Slot>,
    /// Other nodes' transactions that no followed batch holds, oldest first, each with what it counts against their
    /// limit.
    orphans: VecDeque<(Key, usize)>,
    orphan_bytes: usize,
    commuting: Commuting,
    /// Whether a command that only a block can settle has come since the last one.
    has_ordered_command: bool,
    /// The transaction that has become final in each slot since the last block.
    winners: LookupMap<Slot, Hash>,
    verdicts: Verdicts,
    /// This node's transactions that wait for room in its lane.
    pub queue: VecDeque<Arc<Transaction>>,
    pub queue_bytes: usize,
    /// How many at the end of the queue the journal has yet to see.
    pub newly_queued: usize,
    /// Held transactions that the journal has yet to see.
    pub newly_held: Vec<Arc<Transaction>>,
    pub updates: Vec<Update>,
    pub rules: RuleCounts,
}

/// What the pool knows of a transaction that it has just been shown.
enum Tracked {
    Open,
    Final,
    LeftOut,
    Ignored(Refusal),
}

fn key_of(transaction: &Transaction) -> Key {
    (transaction.slot(), transaction.id())
}

fn with_slots(batch: &Batch) -> impl Iterator<Item = &Arc<Transaction>> {
    batch.transactions().iter().filter(|transaction| !transaction.is_universal())
}

impl Pool {
    pub fn after(last: Snapshot, limits: PoolLimits) -> Self {
        Self {
            limits,
            commuting: Commuting::after(&last),
            last,
            has_ordered_command: false,
            open: OpenTable::default(),
            proposed: Usage::default(),
            held: Held::default(),
            allowance: Allowance::new(limits),
            allowance_period: 0,
            on_probation: BTreeSet::new(),
            first_gaps: LookupMap::default(),
            vacated: BTreeSet::new(),
            senders_to_prune: BTreeSet::new(),
            by_expiry: BTreeSet::new(),
            dropped_expiry: None,
            is_block_requested: false,
            contested: BTreeSet::new(),
            orphans: VecDeque::new(),
            orphan_bytes: 0,
            winners: LookupMap::default(),
            verdicts: Verdicts::new(limits),
            queue: VecDeque::new(),
            queue_bytes: 0,
            newly_queued: 0,
            newly_held: Vec::new(),
            updates: Vec::new(),
            rules: RuleCounts::default(),
        }
    }

    pub fn last(&self) -> &Snapshot {
        &self.last
    }

    pub fn open_count(&self) -> usize {
        self.open.len() + self.verdicts.to_store().len()
    }

    pub fn is_open(&self, transaction: &Transaction) -> bool {
        self.open.get(&key_of(transaction)).is_some()
    }

    pub fn needs_ordering(&self) -> bool {
        self.has_ordered_command || self.commuting.needs_ordering() || !self.contested.is_empty()
    }

    /// *allowance*: starts both afresh in each period.
    pub fn renew_allowances(&mut self, steady_ms: u64) {
        let period = steady_ms / ALLOWANCE_PERIOD_MS;
        if std::mem::replace(&mut self.allowance_period, period) != period {
            self.allowance.renew();
            self.on_probation.clear();
            self.verdicts.allowance.renew();
        }
    }

    /// Adds a transaction to the pool, unless its outcome is known already.
    fn track(&mut self, transaction: &Arc<Transaction>) -> Tracked {
        let (slot, id) = key_of(transaction);
        let has_rival = self.open.in_slot(&slot).next().is_some();
        if has_rival && self.open.get(&(slot, id)).is_some() {
            return Tracked::Open;
        }
        let Some(is_used) = self.commuting.sender(slot.sender).map(|account| account.has_used(slot.nonce))
        else {
            return Tracked::Ignored(Refusal::UnknownSender);
        };
        let winner = self.winners.get(&slot);
        let is_used_in_a_block = is_used && winner.is_none();
        let verdict = match (is_used_in_a_block, transaction.is_expired_at(self.last.header.time_ms)) {
            // Which of the two came first is known only to nodes that saw it in time.
            (true, true) => return Tracked::Ignored(Refusal::Expired),
            (false, true) => LeftOutReason::Expired,
            (false, false) if winner == Some(&id) => return Tracked::Final,
            (false, false) if winner.is_none() => {
                self.start_watching(transaction, has_rival);
                return Tracked::Open;
            }
            (_, false) => LeftOutReason::Superseded,
        };
        self.leave_out(transaction.clone(), verdict);
        Tracked::LeftOut
    }

    fn start_watching(&mut self, transaction: &Arc<Transaction>, has_rival: bool) {
        let key = key_of(transaction);
        self.open.insert(Open {
            transaction: transaction.clone(),
            ownership: Ownership::Watched,
            copies: 0,
            is_paid_for: false,
        });
        if has_rival {
            self.contested.insert(key.0);
        }
        if transaction.intent().expires_at != 0 {
            self.by_expiry.insert((transaction.intent().expires_at, key));
        }
        self.updates.push(Update::Pending(transaction.clone()));
    }

    fn leave_out(&mut self, transaction: Arc<Transaction>, verdict: LeftOutReason) {
        if !self.verdicts.contains(&transaction.id()) {
            self.senders_to_prune.extend((!self.queue.is_empty()).then_some(transaction.intent().sender));
            self.verdicts.add(LeftOut { transaction, verdict }, &mut self.updates);
            self.rules.hit(if verdict == LeftOutReason::Expired { Rule::Expired } else { Rule::Superseded });
        }
    }

    /// Removes a transaction that has not run, and so leaves its nonce free.
    fn close(&mut self, key: &Key) -> Option<Arc<Transaction>> {
        self.first_gaps.remove(&key.0.sender);
        self.open.remove(key).map(|open| self.forget(open))
    }

    /// Takes a transaction that has just left `open` out of the other indexes.
    fn forget(&mut self, Open { transaction, ownership, .. }: Open) -> Arc<Transaction> {
        self.by_expiry.remove(&(transaction.intent().expires_at, key_of(&transaction)));
        match ownership {
            Ownership::Watched => {}
            Ownership::Proposed => self.proposed.remove(&transaction),
            Ownership::Held => self.held.remove(&transaction),
        }
        transaction
    }

    /// `winner` has taken its slot, so its rivals never run.
    fn close_slot(&mut self, winner: &Transaction) {
        let slot = winner.slot();
        for open in self.open.remove_slot(&slot) {
            let is_paid_for = open.is_paid_for;
            let closed = self.forget(open);
            if closed.id() != winner.id() {
                self.leave_out(closed, LeftOutReason::Superseded);
            } else if is_paid_for {
                self.allowance.refund(&closed);
            }
        }
        self.contested.remove(&slot);
    }

    /// Adds another node's transaction, which may be in no followed batch.
    pub fn watch(&mut self, transaction: &Arc<Transaction>) {
        self.track(transaction);
        self.count_orphan(&key_of(transaction));
    }

    /// Reads these transactions' senders from the state in one pass, which is quicker than one by one later.
    pub fn load_senders(&mut self, transactions: &[Arc<Transaction>]) {
        self.commuting.load_senders(transactions.iter());
    }

    pub fn followed(&mut self, batch: &Batch, is_own_lane: bool) {
        self.load_senders(batch.transactions());
        for transaction in with_slots(batch) {
            let key = key_of(transaction);
            let may_fill_a_gap = self.may_fill_a_gap(&key.0);
            let is_open = matches!(self.track(transaction), Tracked::Open);
            self.has_ordered_command |= is_open && !self.commuting.may_commute(transaction);
            let Some(open) = self.open.get_mut(&key) else { continue };
            open.copies += 1;
            if is_own_lane && open.ownership == Ownership::Watched {
                self.set_ownership(&key, Ownership::Proposed);
            }
            if may_fill_a_gap {
                self.propose_held_from(key.0);
            }
        }
    }

    /// *final*: reports those of the newly learned transactions that commute, and rules out their rivals.
    pub fn learned(&mut self, transactions: &[Arc<Transaction>]) {
        let finals = self.commuting.add(transactions.iter());
        for transaction in &finals {
            self.winners.insert(transaction.slot(), transaction.id());
            self.updates.push(Update::Learned(transaction.clone()));
            self.close_slot(transaction);
            self.rules.hit(Rule::Final);
        }
        self.propose_again(finals.iter().map(|transaction| transaction.intent().sender));
    }

    /// Moves past a block. Returns the verdicts to store with it.
    pub fn commit(&mut self, block: &Block, next: Snapshot) -> Vec<LeftOut> {
        for entry in &block.entries {
            if !entry.transaction.is_universal() && !self.winners.contains_key(&entry.transaction.slot()) {
                self.close_slot(&entry.transaction);
            }
        }
        while let Some((_, key)) =
            self.by_expiry.first().filter(|(expiry, _)| *expiry <= block.header.time_ms).copied()
        {
            self.vacated.extend((self.ownership(&key) == Some(Ownership::Proposed)).then_some(key.0));
            self.close(&key)
                .into_iter()
                .for_each(|transaction| self.leave_out(transaction, LeftOutReason::Expired));
            let sender = key.0.sender;
            if self.proposed.of(&sender) + self.held.usage().of(&sender) > 0 {
                self.on_probation.insert(sender);
            }
        }
        self.is_block_requested = false;
        self.dropped_expiry.take_if(|expiry| *expiry <= block.header.time_ms);
        self.open.shrink(block.entries.len());
        self.commuting.restart_after(&next);
        empty_for_reuse(&mut self.winners);
        self.last = next;
        self.has_ordered_command = false;
        empty_for_reuse(&mut self.first_gaps);
        self.verdicts.take_for_block()
    }

    /// If this is another node's transaction and no followed batch holds it, counts it against the limit on those.
    fn count_orphan(&mut self, key: &Key) {
        let is_orphan = |open: &&Open| open.ownership == Ownership::Watched && open.copies == 0;
        let Some(bytes) = self.open.get(key).filter(is_orphan).map(|open| charge(&open.transaction)) else {
            return;
        };
        self.orphans.push_back((*key, bytes));
        self.orphan_bytes += bytes;
        while self.orphan_bytes > MAX_ORPHAN_BYTES
            && let Some((oldest, bytes)) = self.orphans.pop_front()
        {
            self.orphan_bytes -= bytes;
            if self.open.get(&oldest).filter(is_orphan).is_some() {
                self.evict(&oldest);
            }
        }
    }

    /// Every transaction that the next block has yet to account for: this node's own, then the others.
    pub fn unsettled(&self) -> [Vec<Arc<Transaction>>; 2] {
        let open = self.open.in_order();
        let with_ownership = |own: bool| {
            let open = open.iter().filter(move |open| (open.ownership != Ownership::Watched) == own);
            open.map(|open| open.transaction.clone())
        };
        let left_out = self.verdicts.to_store().map(|left_out| left_out.transaction.clone());
        [with_ownership(true).collect(), with_ownership(false).chain(left_out).collect()]
    }
}
