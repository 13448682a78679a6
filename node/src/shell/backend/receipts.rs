//! Submitting transactions, and waiting for their receipts.

use std::cell::LazyCell;
use std::collections::HashMap;
use std::sync::Arc;

use paxledger_client::api::{Receipt, Role, Wait};
use paxledger_crypto::Hash;
use paxledger_ledger::{Found, Standing, Transaction};
use paxledger_replica::{Books, Refusal};
use paxledger_rpc::{Caller, Failure, Reason, Waiting};

use super::{NodeBackend, present, stopping};
use crate::shell::verifier::{Admissions, Rejection};

impl NodeBackend {
    pub(super) async fn submit_and_wait(
        &self,
        transactions: Vec<Arc<Transaction>>,
        waiting: Waiting,
    ) -> Result<Vec<Result<Receipt, Failure>>, Failure> {
        let mut admissions = self.admit(waiting.caller, &transactions).await?;
        let ids: Vec<Hash> = transactions.iter().map(|transaction| transaction.id()).collect();
        // Between the door and the replica, a block may have stored what now looks expired.
        for (id, admission) in ids.iter().zip(&mut admissions) {
            if matches!(admission, Err(Rejection::Refused(Refusal::Expired)))
                && self.look_up(&[*id]).await?[0].is_some()
            {
                *admission = Ok(());
            }
        }
        let admitted: Vec<Hash> =
            ids.iter().zip(&admissions).filter(|(_, result)| result.is_ok()).map(|(id, _)| *id).collect();
        let mut receipts = self.receipts(&self.wait_for(&admitted, waiting).await?).into_iter();
        let is_ready = LazyCell::new(|| self.waiting_for().is_none());
        let result = |admission: Result<(), Rejection>| {
            admission.map_err(|rejection| self.explain(rejection, *is_ready))?;
            receipts.next().flatten().ok_or_else(stopping)
        };
        Ok(admissions.into_iter().map(result).collect())
    }

    /// Returns once each is on disk or turned away.
    async fn admit(&self, caller: Caller, transactions: &[Arc<Transaction>]) -> Result<Admissions, Failure> {
        // No peer would take from it what it acknowledges.
        if self.role(self.reports.books().last()) == Role::Unlisted {
            return Err(Reason::Unavailable.because("the ledger does not list this node; send it to another"));
        }
        let busy =
            || Reason::Overloaded.because("this node has too many submissions to check; send it again later");
        let places =
            self.unchecked.clone().try_acquire_many_owned(transactions.len() as u32).map_err(|_| busy())?;
        let replies = self.verifiers.submit(caller, transactions, places).ok_or_else(busy)?;
        let mut admissions = Vec::with_capacity(transactions.len());
        for reply in replies {
            admissions.extend(reply.await.map_err(|_| stopping())?);
        }
        Ok(admissions)
    }

    fn explain(&self, rejection: Rejection, is_ready: bool) -> Failure {
        let Rejection::Refused(refusal) = rejection else {
            return Reason::BadSignature.because(format!(
                "a signature is not its signer's over this transaction on this chain, whose genesis hash is {}; \
                 it was signed for another chain or with another key, or has been changed since",
                self.genesis_hash
            ));
        };
        let reason = match refusal {
            // It may have run in a block that this node lacks, and a client that is refused pays again.
            Refusal::Expired | Refusal::TooFarAhead { .. } | Refusal::UnknownSender if !is_ready => {
                return Reason::Unavailable
                    .because("this node is not up to date, and cannot judge the transaction; send it again");
            }
            Refusal::UnknownSender => Reason::UnknownSender,
            Refusal::Expired => Reason::Expired,
            Refusal::TooFarAhead { .. } => Reason::NonceTooFarAhead,
            Refusal::SenderBusy => Reason::SenderBusy,
            Refusal::Overloaded => Reason::Overloaded,
            // Such as `AwaitsUpgrade`. To send the same bytes again is always safe.
            _ => Reason::Unavailable,
        };
        reason.because(refusal)
    }

    /// An unknown id is waited for too, since its batch may be on its way here.
    pub(super) async fn wait_for(
        &self,
        ids: &[Hash],
        waiting: Waiting,
    ) -> Result<Vec<Option<Found>>, Failure> {
        let is_over = |found: &Option<Found>| {
            found.as_ref().map_or(waiting.wait == Wait::None, |found| waiting.wait.is_over(found.standing))
        };
        let mut found = self.look_up(ids).await?;
        let mut has_time = true;
        loop {
            let open: Vec<usize> = (0..ids.len()).filter(|place| !is_over(&found[*place])).collect();
            // The last is likely to finish last, so one wake-up serves the whole request.
            let Some(last) = open.last().map(|place| ids[*place]).filter(|_| has_time) else {
                return Ok(found);
            };
            let watch = self.reports.watch(last);
            loop {
                let changed = watch.changed();
                if is_over(&self.look_up(&[last]).await?[0]) {
                    break;
                }
                if !matches!(
                    tokio::time::timeout_at(waiting.until, self.stop.run_until_cancelled(changed)).await,
                    Ok(Some(()))
                ) {
                    has_time = false;
                    break;
                }
            }
            let fresh = self.look_up(&open.iter().map(|place| ids[*place]).collect::<Vec<_>>()).await?;
            open.into_iter().zip(fresh).for_each(|(place, fresh)| found[place] = fresh);
        }
    }

    pub(super) async fn look_up(&self, ids: &[Hash]) -> Result<Vec<Option<Found>>, Failure> {
        let recent: Vec<_> = {
            let books = self.reports.books();
            ids.iter().map(|id| (*id, books.recent(id))).collect()
        };
        if recent.iter().all(|(_, found)| Books::is_conclusive(found.as_ref())) {
            return Ok(recent.into_iter().map(|(_, found)| found).collect());
        }
        self.read_disk(|reports| {
            recent
                .into_iter()
                .map(|(id, found)| Books::complete(found, || reports.archive.find(&id)))
                .collect()
        })
        .await
    }

    /// The receipts of those that were found, as a query gives them.
    pub(super) async fn described(&self, found: Vec<Option<Found>>) -> Result<Vec<Receipt>, Failure> {
        let (receipts, state) = (self.receipts(&found), self.state());
        let pairs = receipts.into_iter().flatten().zip(found.into_iter().flatten());
        self.read_disk(move |reports| {
            pairs.map(|(receipt, found)| present::described(receipt, &found, reports, &state)).collect()
        })
        .await
    }

    fn receipts(&self, found: &[Option<Found>]) -> Vec<Option<Receipt>> {
        let mut first_gaps = HashMap::new();
        let mut receipt = |found: &Found| {
            let mut receipt = Receipt::of(found);
            let slot = found.transaction.slot();
            let first_gap = || self.reports.books().first_gap(&slot.sender);
            if found.standing == Standing::Pending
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
