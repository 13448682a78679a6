//! The state as a node reports it: the last block's, with the transactions that have become final since.

use std::sync::Arc;

use paxledger_crypto::PublicKey;

use crate::execute::Executor;
use crate::{Account, Records, Registry, Snapshot, State, Transaction};

/// A block's state, with some of the next block's commuting part run on top of it.
#[derive(Clone)]
pub struct Overlay(Executor);

impl Overlay {
    /// With nothing on top of `last`.
    pub fn after(last: &Snapshot) -> Self {
        Self(Executor::after(last))
    }

    /// Like [`Self::after`], but reuses this one's memory.
    pub fn restart_after(&mut self, last: &Snapshot) {
        self.0.restart_after(last);
    }

    /// Runs the next of the transactions that [`Commuting::add`](crate::Commuting::add) has returned.
    ///
    /// # Panics
    /// If it fails, which it cannot if all come in that order, and after the same block.
    pub fn apply(&mut self, transaction: &Arc<Transaction>) {
        if let Err(failure) = self.0.execute_unless_it_fails(transaction) {
            panic!("the final transaction {} fails: {failure}", transaction.id());
        }
        drop(self.0.take_entries());
    }

    /// `None` if the key has no account.
    pub fn account(&self, key: &PublicKey) -> Option<&Account> {
        self.0.account(key)
    }

    /// The account, if it may differ from the block's. That is quicker than [`Self::account`].
    pub fn changed_account(&self, key: &PublicKey) -> Option<&Account> {
        self.0.working_copy(key)
    }

    /// The holds and references differ from the block's.
    pub fn records(&self) -> &Records {
        self.0.state.records()
    }

    /// The assets' supplies differ from the block's.
    pub fn registry(&self) -> &Registry {
        self.0.state.registry()
    }

    /// A cheap copy with these records and supplies. Its accounts are still the block's, so read no balance from it.
    pub fn without_balances(&self) -> State {
        self.0.state.clone()
    }

    /// All of it as one state, which no block has. It costs as much as hashing what has changed.
    pub fn to_state(&self) -> State {
        self.0.clone().into_state()
    }
}
