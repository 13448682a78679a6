//! The fast path's test: which of a set of transactions succeed in any order. The protocol calls them `commuting(S)`.

mod fixed_point;
mod own_funds;

use std::sync::Arc;

use paxledger_crypto::PublicKey;

pub(crate) use self::fixed_point::FixedPoint;
pub(crate) use self::own_funds::OwnFunds;
use crate::{Account, Snapshot, Transaction};

/// Works out `commuting(S)` incrementally, where S is a set of transactions that consensus has certified at one
/// height. S must not hold two transactions with one [`Slot`](crate::Slot). A node uses this to report transactions
/// final early, and execution uses the same code for a block's commuting part, so the two cannot disagree.
///
/// Under every version of the rules, adding to S only ever adds to the result.
#[derive(Clone)]
pub struct Commuting(ByRules);

#[derive(Clone)]
enum ByRules {
    First(Box<OwnFunds>),
    Later(Box<FixedPoint>),
}

impl Commuting {
    /// Starts with an empty S, for the height after `parent`.
    pub fn after(parent: &Snapshot) -> Self {
        Self(match parent.next_rules().counts_credits() {
            false => ByRules::First(Box::new(OwnFunds::after(parent))),
            true => ByRules::Later(Box::new(FixedPoint::after(parent))),
        })
    }

    /// Like [`Self::after`], but reuses this one's memory.
    pub fn restart_after(&mut self, parent: &Snapshot) {
        match (&mut self.0, parent.next_rules().counts_credits()) {
            (ByRules::First(set), false) => set.restart_after(parent),
            (ByRules::Later(set), true) => set.restart_after(parent),
            (ByRules::First(_), true) | (ByRules::Later(_), false) => *self = Self::after(parent),
        }
    }

    /// Prefetches the senders' accounts, which is quicker for many at once. It changes no result.
    pub fn load_senders<'a>(&mut self, transactions: impl Iterator<Item = &'a Arc<Transaction>>) {
        match &mut self.0 {
            ByRules::First(set) => set.load_senders(transactions),
            ByRules::Later(set) => set.run.load(transactions.map(|transaction| transaction.intent().sender)),
        }
    }

    /// Adds `transactions` to S, and returns those that newly commute, in an order in which they can run. They may
    /// include earlier ones that were waiting for these.
    pub fn add<'a>(
        &mut self,
        transactions: impl Iterator<Item = &'a Arc<Transaction>> + Clone,
    ) -> Vec<Arc<Transaction>> {
        match &mut self.0 {
            ByRules::First(set) => set.add(transactions),
            ByRules::Later(set) => {
                set.add(transactions);
                set.run.take_entries().map(|entry| entry.transaction).collect()
            }
        }
    }

    /// The sender's account after its own transactions in the result. From version 2 of the rules it has its
    /// credits too. `None` if it has no account.
    pub fn sender(&mut self, key: PublicKey) -> Option<&Account> {
        match &mut self.0 {
            ByRules::First(set) => set.sender(key),
            ByRules::Later(set) => set.run.account(&key),
        }
    }

    /// Whether the transaction is of a kind that can join the result. If not, only a block can settle it.
    pub fn may_commute(&self, transaction: &Transaction) -> bool {
        match &self.0 {
            ByRules::First(set) => set.rules.may_commute(transaction),
            ByRules::Later(set) => set.run.may_commute(transaction),
        }
    }

    /// Whether S holds a transaction whose turn has come, but which is not in the result. A block will settle it,
    /// unless more of S lets it succeed first.
    pub fn needs_ordering(&self) -> bool {
        match &self.0 {
            ByRules::First(set) => set.needs_ordering,
            ByRules::Later(set) => set.has_stalled_sender(),
        }
    }
}
