//! Finding out whether references are used, before a payment is signed.

use std::collections::HashMap;
use std::time::Instant;

use paxledger_api::query::{CheckReferences, MAX_REFERENCES_CHECKED};
use paxledger_api::{AccountReference, Receipt, ReferenceChecks};
use paxledger_crypto::Hash;
use paxledger_ledger::{FinalStatus, Height, Transaction, UnusedReference};

use crate::certifying::PAUSE;
use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::failover::NotFound;
use crate::random::now_ms;
use crate::requests::QueryRequest;
use crate::submission::proven_receipt;

/// What the validators have signed about one account's reference.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReferenceStatus {
    /// It was unused up to this block. Pass the height to [`Draft::checked_to`](crate::Draft::checked_to).
    Unused(Height),
    /// This transaction has used it, and has this receipt. [`Draft::matches`](crate::Draft::matches) compares the terms.
    Used(Box<Transaction>, Box<Receipt>),
}

impl AsyncClient {
    /// Whether each reference is used, on the signatures of f+1 validators and not on a node's word. It tries until the
    /// timeout. A wallet's `send` does this itself; call it to pay many at once, or to sign for later.
    pub async fn check_references(
        &self,
        references: &[AccountReference],
    ) -> Result<Vec<ReferenceStatus>, ClientError> {
        let (genesis, mut statuses) = (self.genesis_hash().await?, vec![None; references.len()]);
        let (mut first_open, mut deadline) = (0, Instant::now() + self.timeout);
        loop {
            let open = (first_open..references.len()).filter(|place| statuses[*place].is_none());
            let open: Vec<_> = open.take(MAX_REFERENCES_CHECKED).collect();
            let Some(&first) = open.first() else { return Ok(statuses.into_iter().flatten().collect()) };
            first_open = first;
            let asked: &Vec<_> = &open.iter().map(|place| references[*place].clone()).collect();
            let ask = |node| self.check_at(node, genesis, asked);
            match self.first_answer(NotFound::FromAllNodes, ask).await {
                Ok(found) => {
                    open.into_iter().zip(found).for_each(|(place, status)| statuses[place] = status);
                    deadline = Instant::now() + self.timeout;
                }
                Err(cause) if !cause.is_retryable() || Instant::now() >= deadline => return Err(cause),
                Err(cause) if cause.is_pruned() && self.node_count() == 1 => return Err(cause),
                Err(_) => self.transport.sleep(PAUSE).await,
            }
        }
    }

    /// The statuses that one node's certificate bears out, which are at least one. It lacks a reference that has been
    /// used while the node was gathering signatures.
    async fn check_at(
        &self,
        node: usize,
        genesis: Hash,
        asked: &[AccountReference],
    ) -> Result<Vec<Option<ReferenceStatus>>, ClientError> {
        let since_ms =
            now_ms().saturating_sub(self.reference_window.as_millis().try_into().unwrap_or(u64::MAX));
        let mut query = CheckReferences::new(asked.to_vec(), since_ms);
        query.pin = self.pin.map(|pin| pin.height);
        let ReferenceChecks { checked_height, items, certificate, .. } =
            self.only(node).ask(&QueryRequest::of(&query)).await?;
        let signed = self.certified(node, genesis, &certificate).await?;
        let signed: HashMap<_, _> = signed.into_iter().map(|receipt| (receipt.id, receipt)).collect();
        let status = |(asked, item): (&AccountReference, Option<Receipt>)| {
            let Some(receipt) = item else {
                let claim =
                    UnusedReference::new(asked.account, &asked.reference, since_ms, checked_height).receipt();
                return (signed.get(&claim.id) == Some(&claim))
                    .then_some(ReferenceStatus::Unused(checked_height));
            };
            let transaction = receipt.transaction.clone()?.into_transaction(&genesis).ok()?;
            let proof = signed
                .get(&transaction.id())
                .filter(|it| it.id == receipt.id && it.status == FinalStatus::Succeeded)?;
            transaction
                .reference()
                .filter(|used| *used.account == asked.account && used.text == asked.reference)?;
            let receipt = proven_receipt(Some(receipt), proof.clone(), Some(&transaction));
            Some(ReferenceStatus::Used(Box::new(transaction), Box::new(receipt)))
        };
        let statuses: Vec<_> = asked.iter().zip(items).map(status).collect();
        let shows_any = statuses.iter().any(Option::is_some);
        shows_any.then_some(statuses).ok_or_else(|| {
            ClientError::unproven(
                self.url_of(node),
                "its certificate does not show whether the reference is used",
            )
        })
    }
}
