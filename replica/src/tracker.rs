//! Follows each transaction with a slot that this node has seen, until it has an outcome.

mod open;
mod own;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use paxledger_consensus::{Batch, Rule, RuleCounts};
use paxledger_crypto::{Hash, LookupMap, PublicKey, empty_for_reuse};
use paxledger_ledger::{Action, Block, Commuting, LeftOut, Slot, Snapshot, Transaction, Verdict};

use self::open::{Duty, Open, OpenTable};
use crate::limits::{MAX_STRANDED_BYTES, charge};
use crate::{Refusal, Update};

type Key = (Slot, Hash);

#[derive(Clone)]
pub(crate) struct Tracker {
    last: Snapshot,
    open: OpenTable,
    /// Own transactions that a block has passed over.
    held: BTreeSet<Key>,
    by_expiry: BTreeSet<(u64, Key)>,
    /// Slots with rivals, none of which has won yet.
    contested: BTreeSet<Slot>,
    stranded: VecDeque<(Key, usize)>,
    stranded_bytes: usize,
    own_bytes: usize,
    own_bytes_by_sender: LookupMap<PublicKey, usize>,
    commuting: Commuting,
    /// Whether a command that only a block can settle has come since the last one.
    has_ordered_command: bool,
    /// Final at this height.
    winners: LookupMap<Slot, Hash>,
    /// To be stored beside the next block.
    left_out: BTreeMap<Hash, LeftOut>,
    left_out_bytes: usize,
    /// Waiting for room in this node's lane.
    pub queue: VecDeque<Arc<Transaction>>,
    pub queue_bytes: usize,
    /// How many at the end of the queue the journal has yet to see.
    pub newly_queued: usize,
    pub updates: Vec<Update>,
    pub rules: RuleCounts,
}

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

impl Tracker {
    pub fn after(last: Snapshot) -> Self {
        Self {
            commuting: Commuting::after(&last),
            last,
            has_ordered_command: false,
            open: OpenTable::default(),
            held: BTreeSet::new(),
            by_expiry: BTreeSet::new(),
            contested: BTreeSet::new(),
            stranded: VecDeque::new(),
            stranded_bytes: 0,
            own_bytes: 0,
            own_bytes_by_sender: LookupMap::default(),
            winners: LookupMap::default(),
            left_out: BTreeMap::new(),
            left_out_bytes: 0,
            queue: VecDeque::new(),
            queue_bytes: 0,
            newly_queued: 0,
            updates: Vec::new(),
            rules: RuleCounts::default(),
        }
    }

    pub fn last(&self) -> &Snapshot {
        &self.last
    }

    pub fn open_count(&self) -> usize {
        self.open.len() + self.left_out.len()
    }

    pub fn is_open(&self, transaction: &Transaction) -> bool {
        self.open.get(&key_of(transaction)).is_some()
    }

    pub fn needs_ordering(&self) -> bool {
        self.has_ordered_command || self.commuting.needs_ordering() || !self.contested.is_empty()
    }

    fn next_nonce(&mut self, sender: &PublicKey) -> Option<u64> {
        self.commuting.sender(*sender).map(|account| account.next_nonce)
    }

    /// Starts to follow a transaction, unless its fate is known already.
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
            (false, true) => Verdict::Expired,
            (false, false) if winner == Some(&id) => return Tracked::Final,
            (false, false) if winner.is_none() => {
                self.start_watching(transaction, has_rival);
                return Tracked::Open;
            }
            (_, false) => Verdict::Superseded,
        };
        self.leave_out(transaction.clone(), verdict);
        Tracked::LeftOut
    }

    fn start_watching(&mut self, transaction: &Arc<Transaction>, has_rival: bool) {
        let key = key_of(transaction);
        self.open.insert(Open { transaction: transaction.clone(), duty: Duty::Watched, copies: 0 });
        if has_rival {
            self.contested.insert(key.0);
        }
        if transaction.intent().expires_at != 0 {
            self.by_expiry.insert((transaction.intent().expires_at, key));
        }
        self.updates.push(Update::Pending(transaction.clone()));
    }

    fn leave_out(&mut self, transaction: Arc<Transaction>, verdict: Verdict) {
        let left_out = LeftOut { transaction, verdict };
        if self.left_out.insert(left_out.transaction.id(), left_out.clone()).is_none() {
            self.left_out_bytes += charge(&left_out.transaction);
            self.updates.push(Update::LeftOut(left_out));
            self.rules.hit(if verdict == Verdict::Expired { Rule::Expired } else { Rule::Superseded });
        }
    }

    fn close(&mut self, key: &Key) -> Option<Arc<Transaction>> {
        self.open.remove(key).map(|open| self.forget(open))
    }

    /// For one that has left `open`.
    fn forget(&mut self, Open { transaction, duty, .. }: Open) -> Arc<Transaction> {
        let key = &key_of(&transaction);
        self.by_expiry.remove(&(transaction.intent().expires_at, *key));
        if duty != Duty::Watched {
            self.held.remove(key);
            self.own_bytes -= charge(&transaction);
            let of_sender = self.own_bytes_by_sender.entry(key.0.sender).or_default();
            *of_sender -= charge(&transaction);
            if *of_sender == 0 {
                self.own_bytes_by_sender.remove(&key.0.sender);
            }
        }
        transaction
    }

    /// `winner` has taken its slot, so its rivals never run.
    fn close_slot(&mut self, winner: &Transaction) {
        let slot = winner.slot();
        for open in self.open.remove_slot(&slot) {
            let closed = self.forget(open);
            if closed.id() != winner.id() {
                self.leave_out(closed, Verdict::Superseded);
            }
        }
        self.contested.remove(&slot);
    }

    /// Follows another node's transaction that no followed batch may hold.
    pub fn watch(&mut self, transaction: &Arc<Transaction>) {
        self.track(transaction);
        self.strand(&key_of(transaction));
    }

    /// Makes it quicker to deal with each of them next.
    pub fn load_senders(&mut self, transactions: &[Arc<Transaction>]) {
        self.commuting.load_senders(transactions.iter());
    }

    pub fn followed(&mut self, batch: &Batch, is_own_lane: bool) {
        self.load_senders(batch.transactions());
        for transaction in with_slots(batch) {
            let key = key_of(transaction);
            let is_open = matches!(self.track(transaction), Tracked::Open);
            self.has_ordered_command |=
                is_open && !matches!(transaction.intent().action, Action::Transfer(_));
            if is_own_lane {
                self.take_duty(&key);
            }
            if let Some(open) = self.open.get_mut(&key) {
                open.copies += 1;
            }
        }
    }

    /// *final*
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

    /// Moves past a block. Returns all that has been ruled out since the block before.
    pub fn commit(&mut self, block: &Block, next: Snapshot) -> Vec<LeftOut> {
        for entry in &block.entries {
            if !entry.transaction.is_universal() && !self.winners.contains_key(&entry.transaction.slot()) {
                self.close_slot(&entry.transaction);
            }
        }
        while let Some((_, key)) =
            self.by_expiry.first().filter(|(expiry, _)| *expiry <= block.header.time_ms).copied()
        {
            self.close(&key)
                .into_iter()
                .for_each(|transaction| self.leave_out(transaction, Verdict::Expired));
        }
        self.open.shrink(block.entries.len());
        self.commuting.restart_after(&next);
        empty_for_reuse(&mut self.winners);
        self.last = next;
        self.has_ordered_command = false;
        self.left_out_bytes = 0;
        std::mem::take(&mut self.left_out).into_values().collect()
    }

    /// Counts a watched transaction that no followed batch holds against the limit on those.
    fn strand(&mut self, key: &Key) {
        let is_stranded = |open: &&Open| open.duty == Duty::Watched && open.copies == 0;
        let Some(bytes) = self.open.get(key).filter(is_stranded).map(|open| charge(&open.transaction)) else {
            return;
        };
        self.stranded.push_back((*key, bytes));
        self.stranded_bytes += bytes;
        while self.stranded_bytes > MAX_STRANDED_BYTES
            && let Some((oldest, bytes)) = self.stranded.pop_front()
        {
            self.stranded_bytes -= bytes;
            if self.open.get(&oldest).filter(is_stranded).is_some() {
                let forgotten = self.close(&oldest).map(Update::Forgotten);
                self.updates.extend(forgotten);
            }
        }
    }

    /// Every transaction that the next block has yet to account for: this node's own, then the others.
    pub fn unsettled(&self) -> [Vec<Arc<Transaction>>; 2] {
        let open = self.open.in_order();
        let with_duty = |own: bool| {
            let open = open.iter().filter(move |open| (open.duty != Duty::Watched) == own);
            open.map(|open| open.transaction.clone())
        };
        let left_out = self.left_out.values().map(|left_out| left_out.transaction.clone());
        [with_duty(true).collect(), with_duty(false).chain(left_out).collect()]
    }
}
