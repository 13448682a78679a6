//! Queries about references.

use std::sync::Arc;

use paxledger_api::query::{CheckReferences, GetReference, ListIncomingPayments};
use paxledger_api::service::limits::ITEM_CHARGE_BYTES;
use paxledger_api::service::{Failure, Reason};
use paxledger_api::{AccountReference, Page, Receipt, ReferenceChecks};
use paxledger_crypto::Hash;
use paxledger_ledger::{
    FinalReceipt, Height, State, TransactionWithStatus, UnusedReference, check_reference,
};
use paxledger_store::StoreError;
use unicode_normalization::UnicodeNormalization;

use super::accounts::account_of;
use super::page::{Position, page, read_cursor};
use super::{AtHeight, Service, history, may_be_behind};
use crate::certifier::Claim;
use crate::limits::MAX_FOUND_BYTES;

fn checked(reference: &str) -> Result<(), Failure> {
    check_reference(reference)
        .map_err(|cause| Reason::InvalidParameter.because(format!("reference: {cause}")))
}

/// What a reader means by an account and a reference. A signing key stands for its account.
fn meant(account: &str, reference: &str, state: &State) -> Result<AccountReference, Failure> {
    let (account, reference) = (account_of(account, state)?, reference.nfc().collect::<String>());
    checked(&reference)?;
    Ok(AccountReference::new(account, &reference))
}

fn size_of_found(found: &Option<TransactionWithStatus>) -> usize {
    found.as_ref().map_or(0, |found| found.transaction.size())
}

fn with_advice(failure: Failure) -> Failure {
    let Some(oldest) = failure.oldest_height() else { return failure };
    Failure::pruned(
        oldest,
        format!(
            "this node has pruned the blocks before {oldest}, which hold or may hold a use of the reference; ask a node that \
         keeps more or, if no payment is repeated that late, shorten the client's reference window"
        ),
    )
}

impl Service {
    /// The transaction that has used each reference, and the last block that was searched. The list ends early if
    /// those are large.
    async fn uses(
        &self,
        references: Vec<AccountReference>,
        since_ms: u64,
    ) -> Result<(Height, Vec<Option<TransactionWithStatus>>), Failure> {
        let references = Arc::new(references);
        let search = self.chain.read_disk(move |chain| {
            let search = chain.search_references();
            let find = |AccountReference { account, reference, .. }: &AccountReference| {
                let Some((height, id)) = search.use_since(account, reference, since_ms)? else {
                    return Ok(None);
                };
                let lookup = chain.recent().look_up(&id, None);
                let found = chain.complete(lookup, &(id, None))?.found();
                // The state may remember a reference whose block is pruned. It must not pass for unused.
                chain.archive.require_retained(height)?;
                found.map(Some).ok_or(StoreError::DamagedBlock(height))
            };
            let (mut uses, mut bytes) = (Vec::new(), 0);
            while let Some(asked) = references.get(uses.len()).filter(|_| bytes < MAX_FOUND_BYTES) {
                let found = find(asked)?;
                bytes += size_of_found(&found);
                uses.push(found);
            }
            Ok((search.height, uses))
        });
        search.await
    }

    pub(super) async fn get_reference(self: Arc<Self>, query: GetReference) -> Result<Receipt, Failure> {
        let asked = vec![meant(&query.account, &query.reference, &self.chain.state())?];
        let (mut height, mut found) = self.uses(asked.clone(), 0).await?;
        if found[0].is_none() {
            let is_level = self.is_level().await;
            (height, found) = self.uses(asked, 0).await?;
            if found[0].is_none() && !is_level {
                return Err(may_be_behind());
            }
        }
        self.described(found).await?.pop().ok_or_else(|| {
            Reason::NotFound.because(format!(
                "the account has not used the reference {:?} in blocks 1 to {height}",
                query.reference
            ))
        })
    }

    pub(super) async fn check_references(
        self: Arc<Self>,
        query: CheckReferences,
    ) -> Result<ReferenceChecks, Failure> {
        let state = self.chain.state();
        for AccountReference { account, reference, .. } in query.references.iter() {
            checked(reference)?;
            if let Some(signing) = state.records().signing_key(account) {
                return Err(Reason::InvalidParameter.because(format!(
                    "account: {account} is a signing key; give its account, {}",
                    signing.account
                )));
            }
        }
        // What a node that lags finds is true, but the payment that is signed on the strength of it would only fail.
        self.require_caught_up()?;
        let (height, found) =
            self.uses(query.references.to_vec(), query.since_ms).await.map_err(with_advice)?;
        let bytes: usize = found.iter().map(|found| ITEM_CHARGE_BYTES + size_of_found(found)).sum();
        let _room = (self.check_room.try_acquire_many(bytes as u32)).map_err(|_| {
            Reason::Overloaded.because("this node is checking as many references as it may; ask again")
        })?;
        let (mut finals, mut unused) = (Vec::new(), Vec::new());
        for (asked, found) in query.references.iter().zip(&found) {
            match found {
                Some(found) => finals
                    .extend(FinalReceipt::of(found.transaction.id(), found.standing).map(|it| (it, None))),
                None => unused.push(Claim::Unused(UnusedReference::new(
                    asked.account,
                    &asked.reference,
                    query.since_ms,
                    height,
                ))),
            }
        }
        let certificate = self.certificate(&finals, unused, query.pin).await?;
        let are_used: Vec<_> = found.iter().map(Option::is_some).collect();
        let mut receipts = self.described(found).await?.into_iter();
        let items = are_used.into_iter().map(|is_used| is_used.then(|| receipts.next()).flatten()).collect();
        Ok(ReferenceChecks::new(height, items, certificate))
    }

    pub(super) async fn list_incoming_payments(
        self: Arc<Self>,
        query: ListIncomingPayments,
    ) -> AtHeight<Page<Receipt>> {
        let (was_caught_up, last) = (self.require_caught_up(), self.indexed().await?);
        let height = last.header.height;
        let AccountReference { account, reference, .. } =
            meant(&query.account, &query.reference, &last.state)?;
        let start = Position::<Hash>::before(query.from.unwrap_or(1));
        let Position(after_height, after_id) = read_cursor(query.cursor)?.unwrap_or(start).max(start);
        let read = self.chain.read_disk(move |chain| {
            let after = (after_height, after_id);
            let places = chain.archive.received_with(&account, &reference, after, query.limit.get() + 1)?;
            let indexed = places.into_iter().take_while(|(stored_in, _)| *stored_in <= height);
            let Page { items, next } =
                page(indexed.map(|(height, id)| (Position(height, id), id)), query.limit, |id| id);
            let receipt = |id: &Hash| {
                chain
                    .archive
                    .find(id)?
                    .map(|found| history::entry(&found, &account, chain, &last.state))
                    .transpose()
            };
            Ok(Page {
                items: chain.read_each(&items, receipt)?.into_iter().flatten().collect::<Vec<_>>(),
                next,
            })
        });
        let page = read.await?;
        if page.items.is_empty() {
            was_caught_up?;
        }
        Ok((Some(height), page))
    }
}
