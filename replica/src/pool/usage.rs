//! Counts of bytes by sender, and the allowance that is built on them.

use std::collections::hash_map::Entry;

use paxledger_crypto::{LookupMap, PublicKey};
use paxledger_ledger::Transaction;

use crate::limits::{PoolLimits, charge};

/// What some transactions count against a limit, in all and by sender.
#[derive(Clone, Default)]
pub(super) struct Usage {
    total: usize,
    by_sender: LookupMap<PublicKey, usize>,
}

impl Usage {
    pub fn total(&self) -> usize {
        self.total
    }

    pub fn of(&self, sender: &PublicKey) -> usize {
        self.by_sender.get(sender).copied().unwrap_or(0)
    }

    pub fn add(&mut self, transaction: &Transaction) {
        self.total += charge(transaction);
        *self.by_sender.entry(transaction.intent().sender).or_default() += charge(transaction);
    }

    /// Takes off no more than the sender has.
    pub fn remove(&mut self, transaction: &Transaction) {
        let Entry::Occupied(mut of_sender) = self.by_sender.entry(transaction.intent().sender) else {
            return;
        };
        let bytes = charge(transaction).min(*of_sender.get());
        self.total -= bytes;
        *of_sender.get_mut() -= bytes;
        if *of_sender.get() == 0 {
            of_sender.remove();
        }
    }
}

/// *allowance*: what a node may spend in one period on transactions that may never run.
#[derive(Clone)]
pub(super) struct Allowance {
    limits: PoolLimits,
    spent: Usage,
}

impl Allowance {
    pub fn new(limits: PoolLimits) -> Self {
        Self { limits, spent: Usage::default() }
    }

    /// Pays for the transaction. False if too little is left, for its sender or for all.
    pub fn spend(&mut self, transaction: &Transaction) -> bool {
        let (of_sender, bytes) = (self.spent.of(&transaction.intent().sender), charge(transaction));
        let is_covered = of_sender + bytes <= self.limits.sender_allowance_bytes
            && self.spent.total() + bytes <= self.limits.allowance_bytes;
        if is_covered {
            self.spent.add(transaction);
        }
        is_covered
    }

    /// Gives back the charge for a transaction that has run after all.
    pub fn refund(&mut self, transaction: &Transaction) {
        self.spent.remove(transaction);
    }

    pub fn renew(&mut self) {
        self.spent = Usage::default();
    }
}
