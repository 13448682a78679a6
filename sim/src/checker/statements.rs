//! Whatever a correct validator would sign about a transaction is true, and so is each refusal as expired.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_crypto::Hash;
use paxledger_ledger::{FinalReceipt, Transaction};

use super::blocks::Blocks;

/// Each final status, with the first node that would have signed it.
#[derive(Clone, Default)]
pub struct Statements(BTreeMap<Hash, (usize, Arc<Transaction>, FinalReceipt)>);

impl Statements {
    pub fn note(&mut self, node: usize, transaction: &Arc<Transaction>, receipt: FinalReceipt) {
        let (first, _, earlier) =
            self.0.entry(transaction.id()).or_insert_with(|| (node, transaction.clone(), receipt.clone()));
        assert_eq!(*earlier, receipt, "nodes {first} and {node} would sign different statuses");
    }

    /// For the end of a run, when all that is final is in a block.
    pub fn check_against(&self, blocks: &Blocks) {
        let time_ms = blocks.header(blocks.height()).map_or(0, |last| last.time_ms);
        for (id, (node, transaction, receipt)) in &self.0 {
            let truth = match blocks.taker(&transaction.slot()) {
                Some((taker, standing)) if taker == *id => FinalReceipt::of(*id, standing),
                taker => (taker.is_some() || transaction.is_expired_at(time_ms))
                    .then(|| FinalReceipt::never_runs(*id)),
            };
            assert_eq!(
                Some(receipt),
                truth.as_ref(),
                "node {node} would sign what the chain does not bear out"
            );
        }
    }
}
