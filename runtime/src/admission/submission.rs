//! A part of a client's request, on its way through the verifiers and the pool.

use std::sync::Arc;

use paxledger_api::service::{Caller, Share};
use paxledger_ledger::Transaction;
use paxledger_replica::Refusal;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::cancellations::BarredCancellations;
use super::decision::Finding;
use crate::view::ChainView;

/// Whose turn a submission takes in the queue: a caller, and whether these are its small submissions. Those go
/// apart because many users may be behind one address.
pub type Source = (Caller, bool);

/// The memory reserved for a request. Its parts share it, and hold it even if the client has gone.
type Room = Arc<(Share, OwnedSemaphorePermit)>;

/// Transactions whose signatures have yet to be checked.
pub struct Submission {
    pub source: Source,
    pub transactions: Vec<Arc<Transaction>>,
    reply: oneshot::Sender<Vec<Finding>>,
    room: Room,
}

/// A submission that waits only for the pool's answer. Dropping it tells the client that the node is stopping.
pub struct Screened {
    for_pool: Vec<Arc<Transaction>>,
    /// `Pooled` stands for each of `for_pool`, until the pool has answered.
    findings: Vec<Finding>,
    reply: oneshot::Sender<Vec<Finding>>,
    room: Room,
}

impl Submission {
    /// The receiver gets a finding for each transaction, in order.
    pub fn new(
        source: Source,
        transactions: Vec<Arc<Transaction>>,
        room: Room,
    ) -> (Self, oneshot::Receiver<Vec<Finding>>) {
        let (reply, findings) = oneshot::channel();
        (Self { source, transactions, reply, room }, findings)
    }

    /// Keeps from the pool what is badly signed, known already or without a chance, which spares the driver's thread.
    /// It may read the index: the pool does not know old blocks, so a repeat of what ran long ago must stop here.
    pub fn screen(
        self,
        are_signed: impl Iterator<Item = bool>,
        chain: &ChainView,
        barred: &BarredCancellations,
    ) -> Screened {
        let Self { transactions, reply, room, .. } = self;
        // The clock has no say in it, so none is given.
        let screenings = chain.recent().screen(&transactions, 0);
        let (mut for_pool, mut findings) = (Vec::new(), Vec::with_capacity(transactions.len()));
        for ((transaction, screening), is_signed) in transactions.into_iter().zip(screenings).zip(are_signed)
        {
            // If the archive cannot be read, the look-up of the receipt reports that.
            let is_archived = || {
                !matches!(chain.archive.mentions(&transaction.id()), Ok(false))
                    || chain.may_be_pruned(&transaction)
            };
            let finding = match screening.admit {
                _ if !is_signed => Finding::BadSignature,
                _ if screening.may_be_archived && is_archived() => Finding::Known,
                Ok(false) => Finding::Known,
                Err(Refusal::KeyReplaced | Refusal::Suspended) if barred.admit(&transaction) => {
                    Finding::Pooled
                }
                Err(refusal) => Finding::Refused(refusal),
                Ok(true) if screening.may_be_archived => Finding::Pooled,
                Ok(true) => match chain.overlooked_use(&transaction) {
                    Ok(None) => Finding::Pooled,
                    Ok(Some((height, id))) => Finding::ReferenceUsed(height, id),
                    Err(_) => Finding::ReferenceUnknown,
                },
            };
            for_pool.extend((finding == Finding::Pooled).then_some(transaction));
            findings.push(finding);
        }
        Screened { for_pool, findings, reply, room }
    }
}

impl Screened {
    /// What the driver must offer to the pool.
    pub fn for_pool(&self) -> &[Arc<Transaction>] {
        &self.for_pool
    }

    /// Answers the client, given the pool's result for each of [`Self::for_pool`].
    pub fn conclude(self, results: Vec<Result<(), Refusal>>) {
        let Self { for_pool, mut findings, reply, room } = self;
        assert_eq!(results.len(), for_pool.len(), "the pool answers for each transaction");
        let offered = findings.iter_mut().filter(|finding| **finding == Finding::Pooled);
        offered.zip(results).for_each(|(finding, result)| {
            *finding = result.map_or_else(Finding::Refused, |()| Finding::Pooled)
        });
        drop(room);
        let _ = reply.send(findings);
    }
}
