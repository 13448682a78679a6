//! Which of a key's nonces are free, and which transactions hold the others.

use std::collections::{BTreeMap, BTreeSet};

use paxledger_ledger::Transaction;
use paxledger_ledger::limits::MAX_CANCELLED_AHEAD;

pub struct Nonces {
    /// The ledger has used all below this.
    used: u64,
    /// None from here on has been handed out, though an adopted transaction may hold one.
    fresh: u64,
    /// Handed out, and given back unused.
    free: BTreeSet<u64>,
    open: BTreeMap<u64, Open>,
}

struct Open {
    transaction: Transaction,
    /// Whether a caller sees to it.
    is_attended: bool,
}

impl From<u64> for Nonces {
    fn from(next: u64) -> Self {
        Self { used: next, fresh: next, free: BTreeSet::new(), open: BTreeMap::new() }
    }
}

impl Nonces {
    pub fn reserve<E>(&mut self, sign: impl FnOnce(u64) -> Result<Transaction, E>) -> Result<Transaction, E> {
        while self.open.contains_key(&self.fresh) {
            self.fresh += 1;
        }
        let nonce = self.free.first().copied().unwrap_or(self.fresh);
        let transaction = sign(nonce)?;
        self.fresh = self.fresh.max(nonce + 1);
        self.hold(transaction.clone(), true);
        Ok(transaction)
    }

    pub fn adopt(&mut self, transaction: &Transaction) {
        if transaction.intent().nonce >= self.used {
            self.hold(transaction.clone(), true);
        }
    }

    fn hold(&mut self, transaction: Transaction, is_attended: bool) {
        let nonce = transaction.intent().nonce;
        self.free.remove(&nonce);
        self.open.insert(nonce, Open { transaction, is_attended });
    }

    fn held_by(&mut self, transaction: &Transaction) -> Option<&mut Open> {
        self.open
            .get_mut(&transaction.intent().nonce)
            .filter(|open| open.transaction.id() == transaction.id())
    }

    /// Its caller is gone. If it `may_run`, it keeps its nonce.
    pub fn let_go(&mut self, transaction: &Transaction, may_run: bool) {
        let nonce = transaction.intent().nonce;
        match self.held_by(transaction) {
            Some(open) if may_run => open.is_attended = false,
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

    /// The ledger has used this nonce.
    pub fn close(&mut self, nonce: u64) {
        self.open.remove(&nonce);
        self.free.remove(&nonce);
    }

    /// The ledger has used all below `next`.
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
        self.open.range(..below).filter(|(_, open)| !open.is_attended).map(|(_, open)| &open.transaction)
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
