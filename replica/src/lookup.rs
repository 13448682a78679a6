//! Looks a transaction up: first in the read view, and then in the host's archive.
//!
//! A node does not keep every superseded or expired transaction. But a caller that has the transaction can supply
//! it, and the state then shows whether it can still run. If it cannot, and a complete archive shows that it has
//! not run, it never will.

use std::sync::Arc;

use paxledger_crypto::Hash;
use paxledger_ledger::{FinalReceipt, LeftOutReason, Transaction, TransactionStatus, TransactionWithStatus};

use crate::ReadView;

/// What has become of a transaction, as far as one node knows.
#[derive(Clone)]
#[non_exhaustive]
pub enum LookupResult {
    /// The node has a receipt for it.
    Found(TransactionWithStatus),
    /// It has not run, and a block's time has reached its expiry. The node cannot tell whether it was superseded first.
    Expired,
    /// The node knows nothing of it, and it may yet run.
    Unknown,
}

/// A look-up that has consulted only the read view. [`Self::complete`] checks it against the archive.
#[derive(Clone)]
pub struct Lookup(LookupResult);

impl ReadView {
    /// Begins a look-up. Given the `transaction` with this id, it can also tell that one of which the node keeps no
    /// receipt can no longer run.
    pub fn look_up(&self, id: &Hash, transaction: Option<&Arc<Transaction>>) -> Lookup {
        Lookup(match (self.recent(id), transaction.filter(|transaction| self.never_runs(transaction))) {
            (Some(found), _) => LookupResult::Found(found),
            (None, Some(transaction)) if transaction.is_expired_at(self.last().header.time_ms) => {
                LookupResult::Expired
            }
            (None, Some(transaction)) => LookupResult::Found(TransactionWithStatus {
                transaction: transaction.clone(),
                standing: TransactionStatus::LeftOut(LeftOutReason::Superseded),
            }),
            (None, None) => LookupResult::Unknown,
        })
    }
}

impl Lookup {
    /// The result, if the archive could not change it.
    pub fn conclusive(&self) -> Option<LookupResult> {
        matches!(&self.0, LookupResult::Found(found) if ReadView::is_conclusive(Some(found)))
            .then(|| self.0.clone())
    }

    /// Finishes the look-up, for which no lock on the read view is needed. `find` searches the archive for the
    /// transaction. It must fail if the transaction may have run in a block that the archive lacks.
    pub fn complete<E>(
        self,
        find: impl FnOnce() -> Result<Option<TransactionWithStatus>, E>,
    ) -> Result<LookupResult, E> {
        match self.conclusive() {
            Some(result) => Ok(result),
            None => Ok(find()?.map_or(self.0, LookupResult::Found)),
        }
    }
}

impl LookupResult {
    /// The receipt, if the node has one.
    pub fn found(self) -> Option<TransactionWithStatus> {
        if let Self::Found(found) = self { Some(found) } else { None }
    }

    /// What a validator may sign about the transaction with this id, if anything.
    pub fn final_receipt(&self, id: Hash) -> Option<FinalReceipt> {
        match self {
            Self::Found(found) => FinalReceipt::of(id, found.standing),
            Self::Expired => Some(FinalReceipt::never_runs(id)),
            Self::Unknown => None,
        }
    }
}
