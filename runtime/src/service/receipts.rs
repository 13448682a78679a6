//! Submitting transactions, and making their receipts.

use std::collections::HashMap;
use std::sync::Arc;

use paxledger_api::Receipt;
use paxledger_api::service::{Failure, Reason, Waiting};
use paxledger_ledger::{Transaction, TransactionStatus, TransactionWithStatus};
use paxledger_replica::LookupResult;

use super::{Service, present, stopping};
use crate::admission;

impl Service {
    /// Admits the transactions, and then waits for those that were accepted to get as far as `waiting` asks.
    pub(super) async fn submit_and_wait(
        &self,
        transactions: Vec<Arc<Transaction>>,
        waiting: Waiting,
    ) -> Result<Vec<Result<Receipt, Failure>>, Failure> {
        let decisions = self.admission.admit(waiting.caller, &transactions).await?;
        let accepted = transactions.into_iter().zip(&decisions).filter(|(_, decision)| decision.is_ok());
        let accepted: Vec<_> = accepted.map(|(sent, _)| (sent.id(), Some(sent))).collect();
        let results = self.chain.wait_for(&accepted, waiting).await?;
        let found: Vec<_> = results.iter().map(|result| result.clone().ok()?.found()).collect();
        let mut answers = results.iter().zip(self.receipts(&found));
        let mut next_answer = |()| match answers.next().ok_or_else(stopping)? {
            (_, Some(receipt)) => Ok(receipt),
            (Ok(LookupResult::Expired), _) => Err(admission::expired()),
            (Err(pruned), _) => Err(pruned.clone()),
            _ => Err(Reason::Unavailable
                .because("this node has dropped the transaction, which was not in turn; send it again")),
        };
        Ok(decisions.into_iter().map(|decision| decision.and_then(&mut next_answer)).collect())
    }

    /// The receipts of those that were found, as a query gives them.
    pub(super) async fn described(
        &self,
        found: Vec<Option<TransactionWithStatus>>,
    ) -> Result<Vec<Receipt>, Failure> {
        let (receipts, state) = (self.receipts(&found), self.chain.state());
        let pairs = receipts.into_iter().flatten().zip(found.into_iter().flatten());
        self.chain
            .read_disk(move |chain| {
                pairs.map(|(receipt, found)| present::described(receipt, &found, chain, &state)).collect()
            })
            .await
    }

    fn receipts(&self, found: &[Option<TransactionWithStatus>]) -> Vec<Option<Receipt>> {
        let mut first_gaps = HashMap::new();
        let mut receipt = |found: &TransactionWithStatus| {
            let mut receipt = Receipt::of(found);
            let slot = found.transaction.slot();
            let first_gap = || self.chain.recent().first_gap(&slot.sender);
            if found.standing == TransactionStatus::Pending
                && !found.transaction.is_universal()
                && *first_gaps.entry(slot.sender).or_insert_with(first_gap) < slot.nonce
            {
                receipt.reason = Some("waiting_for_nonce".to_owned());
            }
            receipt
        };
        found.iter().map(|found| found.as_ref().map(&mut receipt)).collect()
    }
}
