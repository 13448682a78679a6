//! Looking up what has become of transactions, and waiting until that is settled.

use std::sync::Arc;

use paxledger_api::Wait;
use paxledger_api::service::{Failure, Waiting};
use paxledger_crypto::Hash;
use paxledger_ledger::{Transaction, TransactionStatus, TransactionWithStatus};
use paxledger_replica::{Lookup, LookupResult};
use paxledger_store::StoreError;

use super::chain::{ChainView, unreadable};

/// A transaction's id, with the transaction itself if the caller has it. Only with that can a node tell that a
/// transaction of which it keeps no receipt will never run.
pub type Subject = (Hash, Option<Arc<Transaction>>);

/// What has become of one transaction. It is an error only if the transaction can no longer run, and may have run in a
/// pruned block.
type Answer = Result<LookupResult, Failure>;

impl ChainView {
    /// Completes a look-up against the archive. Every status that this node reports or signs comes from here.
    ///
    /// The replica, a stored verdict and the state all call a transaction superseded once its nonce is used, also if
    /// it has used that itself. So no verdict passes unless the retained blocks lack the transaction, *and* it cannot
    /// be in a pruned one. `Unknown` is no verdict, but see [`Self::require_whole_chain`].
    pub fn complete(&self, lookup: Lookup, (id, given): &Subject) -> Result<LookupResult, StoreError> {
        let result = lookup.complete(|| self.archive.find_retained(id))?;
        match (&result, given) {
            (LookupResult::Found(found), _) if matches!(found.standing, TransactionStatus::LeftOut(_)) => {
                self.rule_out_pruned(&found.transaction)?
            }
            (LookupResult::Found(_), _) => {}
            (LookupResult::Unknown, _) if !self.is_recorded_evidence(id) => {}
            (_, Some(transaction)) => self.rule_out_pruned(transaction)?,
            (_, None) => self.archive.require_retained(1)?,
        }
        Ok(result)
    }

    /// Fails unless the transaction is in no pruned block. It reads only the index.
    fn rule_out_pruned(&self, transaction: &Transaction) -> Result<(), StoreError> {
        self.archive.rule_out_pruned(transaction, &self.archived_state())
    }

    /// The state itself shows that such evidence has run.
    fn is_recorded_evidence(&self, id: &Hash) -> bool {
        self.recent().last().state.records().offence(id).is_some()
    }

    /// Call it before saying that this node does not know an id, since a pruned block may hold that.
    pub fn require_whole_chain(&self) -> Result<(), Failure> {
        self.archive.require_retained(1).map_err(|cause| unreadable(&cause))
    }

    /// The receipts that this node has now. `None` also for what pruned blocks may hold.
    pub async fn look_up(
        self: &Arc<Self>,
        ids: &[Hash],
    ) -> Result<Vec<Option<TransactionWithStatus>>, Failure> {
        let answers = self.look_up_all(ids.iter().map(|id| (*id, None)).collect()).await?;
        Ok(answers.into_iter().map(|answer| answer.ok()?.found()).collect())
    }

    /// What has become of each, once all have got as far as `waiting` asks or its time is up. An unknown id is
    /// waited for too, since its batch may be on its way here.
    pub async fn wait_for(
        self: &Arc<Self>,
        subjects: &[Subject],
        waiting: Waiting,
    ) -> Result<Vec<Answer>, Failure> {
        let is_over = |answer: &Answer| match answer {
            Ok(LookupResult::Found(found)) => waiting.wait.is_over(found.standing),
            Ok(LookupResult::Expired) | Err(_) => true,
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

    /// Leaves out the transactions that a block holds, or that can no longer run and may be in a pruned block. It reads
    /// the index for those whose nonce is used.
    pub fn drop_stored(&self, transactions: &mut Vec<Arc<Transaction>>) {
        let mut screenings = self.recent().screen(transactions, 0).into_iter();
        transactions.retain(|transaction| {
            let may_be_archived = screenings.next().is_some_and(|screening| screening.may_be_archived);
            let recent = self.recent().recent(&transaction.id());
            let is_archived = || {
                matches!(self.archive.holds(&transaction.id()), Ok(true)) || self.may_be_pruned(transaction)
            };
            let is_stored =
                recent.is_some_and(|found| matches!(found.standing, TransactionStatus::Stored { .. }));
            !(is_stored || (may_be_archived && is_archived()))
        });
    }

    /// Whether it can no longer run, and may have run in a pruned block. Such a transaction is kept from the pool, which
    /// would store a verdict on it. An anchor can always run, so a repeat of a pruned one counts as new.
    pub fn may_be_pruned(&self, transaction: &Transaction) -> bool {
        (!transaction.is_universal() || self.is_recorded_evidence(&transaction.id()))
            && matches!(self.rule_out_pruned(transaction), Err(StoreError::Pruned { .. }))
    }

    /// Reads the disk only if memory does not settle all of them.
    async fn look_up_all(self: &Arc<Self>, subjects: Vec<Subject>) -> Result<Vec<Answer>, Failure> {
        let lookups: Vec<_> = {
            let recent = self.recent();
            subjects.iter().map(|(id, transaction)| recent.look_up(id, transaction.as_ref())).collect()
        };
        if let Some(answers) = lookups.iter().map(|lookup| lookup.conclusive().map(Ok)).collect() {
            return Ok(answers);
        }
        self.read_disk(move |chain| {
            let complete = |(lookup, subject): (_, &Subject)| match chain.complete(lookup, subject) {
                // An id is waited for alike, whether or not there is a verdict on it that cannot be believed.
                Err(StoreError::Pruned { .. }) if subject.1.is_none() => Ok(Ok(LookupResult::Unknown)),
                // One old payment must not fail the others in its request.
                Err(cause @ StoreError::Pruned { .. }) => Ok(Err(unreadable(&cause))),
                result => result.map(Ok),
            };
            lookups.into_iter().zip(&subjects).map(complete).collect()
        })
        .await
    }
}
