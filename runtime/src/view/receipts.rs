//! Looking up what has become of transactions, and waiting until that is settled.

use std::sync::Arc;

use paxledger_api::Wait;
use paxledger_api::service::{Failure, Waiting};
use paxledger_crypto::Hash;
use paxledger_ledger::{Transaction, TransactionStatus, TransactionWithStatus};
use paxledger_replica::{Lookup, LookupResult, ReadView};

use super::chain::ChainView;

/// A transaction's id, with the transaction itself if the caller has it. Only with that can a node tell that a
/// transaction of which it keeps no receipt will never run.
pub type Subject = (Hash, Option<Arc<Transaction>>);

impl ChainView {
    /// The receipts that this node has now.
    pub async fn look_up(
        self: &Arc<Self>,
        ids: &[Hash],
    ) -> Result<Vec<Option<TransactionWithStatus>>, Failure> {
        let answers = self.look_up_all(ids.iter().map(|id| (*id, None)).collect()).await?;
        Ok(answers.into_iter().map(LookupResult::found).collect())
    }

    /// What has become of each, once all have got as far as `waiting` asks or its time is up. An unknown id is
    /// waited for too, since its batch may be on its way here.
    pub async fn wait_for(
        self: &Arc<Self>,
        subjects: &[Subject],
        waiting: Waiting,
    ) -> Result<Vec<LookupResult>, Failure> {
        let is_over = |answer: &LookupResult| match answer {
            LookupResult::Found(found) => waiting.wait.is_over(found.standing),
            LookupResult::Expired => true,
            _ => waiting.wait == Wait::None,
        };
        let mut answers = self.look_up_all(subjects.to_vec()).await?;
        let mut has_time = true;
        loop {
            let open: Vec<usize> = (0..subjects.len()).filter(|place| !is_over(&answers[*place])).collect();
            // The last is likely to finish last, so one wake-up serves the whole request.
            let Some(last) = open.last().map(|place| &subjects[*place]).filter(|_| has_time) else {
                return Ok(answers);
            };
            let watch = self.watch(last.0);
            while has_time {
                let changed = watch.changed();
                if is_over(&self.look_up_all(vec![last.clone()]).await?[0]) {
                    break;
                }
                let woken = tokio::time::timeout_at(waiting.until, self.stop.run_until_cancelled(changed));
                has_time = matches!(woken.await, Ok(Some(())));
            }
            let fresh = self.look_up_all(open.iter().map(|place| subjects[*place].clone()).collect()).await?;
            open.into_iter().zip(fresh).for_each(|(place, fresh)| answers[place] = fresh);
        }
    }

    /// Leaves out the transactions that a block holds. It reads the disk for those whose nonce is used.
    pub fn drop_stored(&self, transactions: &mut Vec<Arc<Transaction>>) {
        let mut screenings = self.recent().screen(transactions, 0).into_iter();
        transactions.retain(|transaction| {
            let may_be_archived = screenings.next().is_some_and(|screening| screening.may_be_archived);
            let find = || if may_be_archived { self.archive.find(&transaction.id()) } else { Ok(None) };
            let recent = self.recent().recent(&transaction.id());
            let found = ReadView::complete(recent, find).ok().flatten();
            !found.is_some_and(|found| matches!(found.standing, TransactionStatus::Stored { .. }))
        });
    }

    /// Reads the disk only if memory does not settle all of them.
    async fn look_up_all(self: &Arc<Self>, subjects: Vec<Subject>) -> Result<Vec<LookupResult>, Failure> {
        let lookups: Vec<_> = {
            let recent = self.recent();
            subjects.iter().map(|(id, transaction)| recent.look_up(id, transaction.as_ref())).collect()
        };
        if let Some(answers) = lookups.iter().map(Lookup::conclusive).collect() {
            return Ok(answers);
        }
        self.read_disk(move |chain| {
            let complete = |(lookup, (id, _)): (Lookup, &Subject)| lookup.complete(|| chain.archive.find(id));
            lookups.into_iter().zip(&subjects).map(complete).collect()
        })
        .await
    }
}
