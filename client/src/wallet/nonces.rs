//! Which of a key's nonces are free, and which transactions hold the others.

use std::collections::{BTreeMap, BTreeSet};

use paxledger_ledger::Transaction;
use paxledger_ledger::limits::MAX_CANCELLED_AHEAD;

pub struct Nonces {
    /// The ledger has used every nonce below this one.
    used: u64,
    /// No nonce from this one on has been handed out, though an adopted transaction may hold one.
    fresh: u64,
    /// Nonces that were handed out, and given back unused.
    free: BTreeSet<u64>,
    /// The transactions that hold a nonce and have no outcome yet.
    open: BTreeMap<u64, Open>,
}

struct Open {
    transaction: Transaction,
    /// Whether a caller is responsible for sending it. If not, any later call sends it.
    has_caller: bool,
}

impl From<u64> for Nonces {
    fn from(next: u64) -> Self {
        Self { used: next, fresh: next, free: BTreeSet::new(), open: BTreeMap::new() }
    }
}

impl Nonces {
    pub fn reserve<E>(&mut self, sign: impl FnOnce(u64) -> Result<Transaction, E>) -> Result<Transaction, E> {
        while self.open.contains_key(&self.fresh) && self.fresh < u64::MAX {
            self.fresh += 1;
        }
        let nonce = self.free.first().copied().unwrap_or(self.fresh);
        let transaction = sign(nonce)?;
        self.fresh = self.fresh.max(nonce.saturating_add(1));
        self.hold(transaction.clone(), true);
        Ok(transaction)
    }

    pub fn adopt(&mut self, transaction: &Transaction) {
        if transaction.intent().nonce >= self.used {
            self.hold(transaction.clone(), true);
        }
    }

    fn hold(&mut self, transaction: Transaction, has_caller: bool) {
        let nonce = transaction.intent().nonce;
        self.free.remove(&nonce);
        self.open.insert(nonce, Open { transaction, has_caller });
    }

    fn held_by(&mut self, transaction: &Transaction) -> Option<&mut Open> {
        self.open
            .get_mut(&transaction.intent().nonce)
            .filter(|open| open.transaction.id() == transaction.id())
    }

    /// Records that the transaction's caller is gone. The nonce is freed unless the transaction `may_run`.
    pub fn release(&mut self, transaction: &Transaction, may_run: bool) {
        let nonce = transaction.intent().nonce;
        match self.held_by(transaction) {
            Some(open) if may_run => open.has_caller = false,
            Some(_) => {
                self.open.remove(&nonce);
                self.free.extend((self.used..self.fresh).contains(&nonce).then_some(nonce));
            }
            None => {}
        }
    }

    /// Puts a cancellation in the place of `transaction`, for any caller to send.
    pub fn replace(&mut self, transaction: &Transaction, cancellation: Transaction) {
        if self.held_by(transaction).is_some() {
            self.hold(cancellation, false);
        }
    }

    /// Records that the ledger has used this nonce.
    pub fn close(&mut self, nonce: u64) {
        self.open.remove(&nonce);
        self.free.remove(&nonce);
    }

    /// Records that the ledger has used every nonce below `next`.
    pub fn catch_up(&mut self, next: u64) {
        self.used = self.used.max(next);
        self.fresh = self.fresh.max(next);
        self.free = self.free.split_off(&next);
        self.open = self.open.split_off(&next);
    }

    pub fn highest_open(&self) -> Option<u64> {
        self.open.keys().next_back().copied()
    }

    pub fn abandoned(&self, below: u64) -> impl Iterator<Item = &Transaction> {
        self.open.range(..below).filter(|(_, open)| !open.has_caller).map(|(_, open)| &open.transaction)
    }

    /// Cancels the nonces below `below` that were given back. With `unseen`, also those that were never
    /// handed out, for which only an adopted transaction can wait.
    pub fn fill_gaps(&mut self, below: u64, unseen: bool, cancellation: impl Fn(u64) -> Transaction) {
        let unseen =
            (self.fresh..below).take_while(|_| unseen).filter(|nonce| !self.open.contains_key(nonce));
        let gaps: Vec<_> =
            self.free.range(..below).copied().chain(unseen).take(MAX_CANCELLED_AHEAD).collect();
        for nonce in gaps {
            self.fresh = self.fresh.max(nonce + 1);
            self.hold(cancellation(nonce), false);
        }
    }
}
