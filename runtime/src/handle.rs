//! What an application holds of a running node.

mod blocks;
mod queries;

use std::sync::Arc;

use anyhow::anyhow;
use paxledger_api::query::Query;
use paxledger_api::service::limits::{DEFAULT_WAIT, MAX_TRANSACTIONS_IN_REQUEST};
use paxledger_api::service::{Backend, Caller, Failure, QueryTable, Reason, Waiting, wait_for_transaction};
use paxledger_api::{AsOf, Receipt, Wait};
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, Transaction, decode_exact, encode};
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::sync::{CancellationToken, DropGuard};

pub use self::blocks::Blocks;
use self::queries::LocalQueries;
use crate::limits::{READY_POLL_INTERVAL, RELEASE_TIMEOUT};
use crate::threads::panicked;
use crate::view::stopping;
use crate::{NodeError, NotReady, Service};

/// How the node has ended, once it has.
pub type Outcome = watch::Receiver<Option<Result<(), NodeError>>>;

/// A running node. Share it between tasks by reference or in an [`Arc`].
///
/// Dropping it stops the node without waiting. Call [`NodeHandle::shutdown`] to know that the data folder is free.
pub struct NodeHandle {
    service: Arc<Service>,
    queries: LocalQueries,
    outcome: Outcome,
    _stop_on_drop: DropGuard,
}

/// Waits for the supervisor thread's last word.
pub async fn ending(outcome: &mut Outcome) -> Result<(), NodeError> {
    let ended = outcome.wait_for(Option::is_some).await.ok().and_then(|ended| ended.clone());
    ended.unwrap_or_else(|| Err(NodeError::new(panicked())))
}

fn waiting(wait: Wait) -> Waiting {
    Waiting::new(Caller::InProcess, wait, Instant::now() + DEFAULT_WAIT)
}

impl NodeHandle {
    pub(crate) fn new(service: Arc<Service>, outcome: Outcome, stop_on_drop: DropGuard) -> Self {
        let queries = LocalQueries::all();
        Self { service, queries, outcome, _stop_on_drop: stop_on_drop }
    }

    /// The hash that names this ledger. Transactions must be signed for it.
    pub fn genesis_hash(&self) -> Hash {
        self.service.chain.genesis
    }

    /// Whether the node is fit to take transactions and queries now, as `/readyz` says it.
    pub fn health(&self) -> Result<(), NotReady> {
        self.service.health.check()
    }

    /// Waits until [`Self::health`] is good, however long that takes. It fails if the node stops first.
    pub async fn ready(&self) -> Result<(), NodeError> {
        while !self.service.chain.stop.is_cancelled() {
            if self.health().is_ok() {
                return Ok(());
            }
            tokio::time::sleep(READY_POLL_INTERVAL).await;
        }
        self.stopped().await.and(Err(NodeError::CANCELLED))
    }

    /// Submits one signed transaction, and waits up to 10 s for it to get as far as `wait`.
    ///
    /// Look at the receipt's `status`: it may have failed, or still be pending. To submit the same transaction again is
    /// always safe, and gives its present receipt, so do that after a failure that [`Failure::is_retryable`].
    pub async fn submit(&self, transaction: &Transaction, wait: Wait) -> Result<Receipt, Failure> {
        self.submit_all(std::slice::from_ref(transaction), wait).await?.pop().ok_or_else(stopping)?
    }

    /// Like [`Self::submit`] for up to 10,000 transactions, with a result for each in their order.
    pub async fn submit_all(
        &self,
        transactions: &[Transaction],
        wait: Wait,
    ) -> Result<Vec<Result<Receipt, Failure>>, Failure> {
        if transactions.len() > MAX_TRANSACTIONS_IN_REQUEST {
            return Err(Reason::TooLarge
                .because(format!("submit at most {MAX_TRANSACTIONS_IN_REQUEST} transactions at once")));
        }
        // A transaction's id depends on the ledger for which it was made, so each is read anew, as a peer would read it.
        let reread = |transaction| decode_exact(&encode(transaction), &self.genesis_hash());
        let transactions = transactions.iter().map(reread).collect::<Result<_, _>>();
        let transactions = transactions.map_err(|cause| Reason::MalformedTransaction.because(cause))?;
        self.service.submit(transactions, waiting(wait)).await
    }

    /// The receipt of the transaction with this id, after waiting up to 10 s for it to get as far as `wait`.
    ///
    /// `None` means that this node, though level with a quorum, has not seen it. The transaction may still run later.
    pub async fn receipt(&self, id: Hash, wait: Wait) -> Result<Option<Receipt>, Failure> {
        self.service.transaction(id, waiting(wait)).await
    }

    /// Answers any query of [`api::query`](paxledger_api::query), as the HTTP API would.
    pub async fn query<Q: Query>(&self, query: Q) -> Result<AsOf<Q::Answer>, Failure>
    where
        Q::Answer: Send,
    {
        if let Some((id, wait)) = query.after() {
            wait_for_transaction(&*self.service, (id, wait), waiting(wait)).await?;
        }
        self.queries.answer(self.service.clone(), query).await
    }

    /// Subscribes to blocks, from height `from` on, or with `None` from the next one. None is skipped or repeated.
    pub fn blocks(&self, from: Option<Height>) -> Blocks {
        Blocks::new(&self.service, from.unwrap_or(self.service.chain.height() + 1))
    }

    /// The metrics of `docs/monitoring.md`, in the OpenMetrics text format.
    pub fn metrics(&self) -> String {
        self.service.metrics()
    }

    /// Lists the node's queries in a table that `new_table` makes. To serve HTTP, pass `paxledger_rpc::Queries::of`,
    /// and give the result to `paxledger_rpc::serve`. The table keeps the data folder locked until it is dropped.
    pub fn query_table<T: QueryTable<Service>>(&self, new_table: impl FnOnce(Arc<Service>) -> T) -> T {
        Service::list_queries(new_table(self.service.clone()))
    }

    /// A token that is cancelled when the node begins to stop, for whatever cause. Cancelling it does not stop the node.
    pub fn stopping(&self) -> CancellationToken {
        self.service.chain.stop.child_token()
    }

    /// Waits until the node has stopped, with all that it has reported on disk. It fails if the node stopped by
    /// itself, as it does when its disk fails.
    pub async fn stopped(&self) -> Result<(), NodeError> {
        ending(&mut self.outcome.clone()).await
    }

    /// Stops the node, and waits until its data folder and its port are free for another start.
    pub async fn shutdown(self) -> Result<(), NodeError> {
        self.service.chain.stop.cancel();
        let (ended, released) = (self.stopped().await, self.service.chain.released());
        // Closing the stores writes to the disk.
        tokio::task::spawn_blocking(move || drop(self));
        // Disk reads whose callers have given up may still be running.
        let in_use = |_| {
            NodeError::new(anyhow!(
                "the node has stopped, but its data folder is still in use; drop its query tables"
            ))
        };
        ended.and(tokio::time::timeout(RELEASE_TIMEOUT, released.cancelled()).await.map_err(in_use))
    }
}
