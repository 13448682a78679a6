//! The final statuses that this node can vouch for.

use std::sync::Arc;

use paxledger_api::service::limits::ITEM_CHARGE_BYTES;
use paxledger_ledger::{FinalReceipt, FinalStatus, Transaction};
use paxledger_store::StoreError;
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::claims::Claim;
use super::limits::MAX_READERS;
use crate::view::{ChainView, Readers, Subject};

/// A final status. One that is `never_runs` has its transaction, for peers that have not seen it.
pub type Final = (FinalReceipt, Option<Arc<Transaction>>);
/// `None` while there is no final status. An error if missing or pruned blocks could hold the transaction.
pub type Status = Result<Option<Final>, StoreError>;

/// It reads the disk. The read view holds only what is durable, so a crash takes none of this back.
fn status(chain: &ChainView, subject @ (id, transaction): &Subject) -> Status {
    let lookup = chain.recent().look_up(id, transaction.as_ref());
    let answer = chain.complete(lookup, subject)?;
    let Some(receipt) = answer.final_receipt(*id) else { return Ok(None) };
    // The requester has paid for no more room than this, and could name one large transaction thousands of times.
    let own = answer.found().map(|found| found.transaction).filter(|own| own.size() <= ITEM_CHARGE_BYTES);
    let transaction = transaction.clone().or(own).filter(|_| receipt.status == FinalStatus::NeverRuns);
    Ok(Some((receipt, transaction)))
}

/// Looks up final statuses, a few requests at a time and apart from the API's other disk reads.
pub struct StatusReader {
    chain: Arc<ChainView>,
    readers: Readers,
}

impl StatusReader {
    pub fn new(chain: Arc<ChainView>) -> Self {
        Self { chain, readers: Readers::new(MAX_READERS) }
    }

    /// The status of each, once all are final or `until` has come. Callers that share a `turn` read one at a time.
    pub(super) async fn statuses(
        &self,
        subjects: &[Subject],
        until: Instant,
        turn: &Mutex<()>,
    ) -> Vec<Status> {
        let mut statuses: Vec<Status> = subjects.iter().map(|_| Ok(None)).collect();
        let (mut open, mut blocks): (Vec<_>, _) = ((0..subjects.len()).collect(), self.chain.heights());
        // The last is likely to finish last, so one wake-up serves the whole request.
        while let Some(&last) = open.last() {
            let watch = self.chain.watch(subjects[last].0);
            let changed = watch.changed();
            blocks.mark_unchanged();
            let unread = open.iter().map(|place| subjects[*place].clone()).collect();
            for (place, status) in open.iter().zip(self.read(unread, turn).await) {
                statuses[*place] = status;
            }
            open.retain(|place| matches!(statuses[*place], Ok(None)));
            if open.last() == Some(&last) {
                tokio::select! {
                    biased;
                    () = tokio::time::sleep_until(until) => break,
                    () = self.chain.stop.cancelled() => break,
                    () = changed => {}
                    _ = blocks.changed() => {}
                }
            }
        }
        statuses
    }

    /// For each claim, whether this node can vouch for it. It waits until `until` for the blocks that they cover.
    pub(super) async fn are_true(&self, claims: Vec<Claim>, until: Instant, turn: &Mutex<()>) -> Vec<bool> {
        let Some(height) = claims.iter().map(Claim::height).max() else { return Vec::new() };
        let mut heights = self.chain.heights();
        let reached = async { heights.wait_for(|last| *last >= height).await.is_ok() };
        let _ = tokio::time::timeout_at(until, self.chain.stop.run_until_cancelled(reached)).await;
        let _turn = turn.lock().await;
        let (chain, none, claims) = (self.chain.clone(), vec![false; claims.len()], Arc::new(claims));
        let read = move || {
            let (search, last) = (chain.search_references(), chain.state());
            claims.iter().map(|claim| claim.is_true(&search, &last)).collect()
        };
        self.readers.run(read, |_| false).await.unwrap_or(none)
    }

    async fn read(&self, subjects: Vec<Subject>, turn: &Mutex<()>) -> Vec<Status> {
        let _turn = turn.lock().await;
        let (chain, subjects) = (self.chain.clone(), Arc::new(subjects));
        let read = move || subjects.iter().map(|subject| status(&chain, subject)).collect();
        let is_cold = |status: &Status| matches!(status, Err(StoreError::ColdStorage(_)));
        self.readers
            .run(read, |statuses: &Vec<Status>| statuses.iter().any(is_cold))
            .await
            .unwrap_or_default()
    }
}
