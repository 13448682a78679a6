//! What scripts need to look at a node's pool.

use std::sync::Arc;

use paxledger_crypto::PublicKey;
use paxledger_ledger::Transaction;
use paxledger_replica::LookupResult;

use super::Stage;

impl Stage {
    /// The operator's `clear`, for one sender or all.
    pub fn clear_gapped(&mut self, node: usize, sender: Option<PublicKey>) {
        self.cluster.clear_gapped(node, sender);
        self.step(node);
    }

    /// What the node would answer a client that sends it the transaction.
    pub fn look_up(&self, node: usize, transaction: &Arc<Transaction>) -> LookupResult {
        self.cluster.hosts[node].look_up(transaction, true)
    }

    /// How many superseded and expired transactions the node's archive holds.
    pub fn stored_verdicts(&self, node: usize) -> usize {
        self.cluster.hosts[node].disk.blocks.iter().map(|(settled, _)| settled.left_out.len()).sum()
    }

    /// Tells the checker that the script floods the pools, so that nodes may forget what has not run.
    pub fn expect_overflow(&mut self) {
        self.cluster.hosts.iter_mut().for_each(|host| host.may_overflow = true);
    }
}
