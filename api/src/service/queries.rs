//! How a node lists the queries that it answers, and how they are run.

use std::sync::Arc;

use paxledger_crypto::Hash;
use paxledger_ledger::Height;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::limits::MAX_HEAVY_QUERIES;
use super::{Backend, Failure, Reason, Waiting};
use crate::query::{Query, Scheduling};
use crate::{Receipt, ReceiptStatus, Wait};

/// A builder in which a node of type `B` lists each query with the function that answers it.
///
/// Each way of reaching the node implements it, so the node writes its list once. To answer a query, an implementation
/// must wait for its [`Query::after`] with [`wait_for_transaction`], run it through a [`Scheduler`], and pass a failure
/// through [`Failure::doubted_unless`].
pub trait QueryTable<B>: Sized {
    /// Adds a query whose answer is returned as it is.
    #[must_use]
    fn with_async<Q: Query, A>(self, answer: impl Fn(Arc<B>, Q) -> A + Send + Sync + 'static) -> Self
    where
        Q::Answer: Send,
        A: Future<Output = Result<Q::Answer, Failure>> + Send + 'static;

    /// Adds a query about the ledger's state, whose answer is wrapped in an [`AsOf`](crate::AsOf).
    ///
    /// `answer` also returns the last block that the answer includes, or `None` if the answer has a `height` field.
    #[must_use]
    fn with_state<Q: Query, A>(self, answer: impl Fn(Arc<B>, Q) -> A + Send + Sync + 'static) -> Self
    where
        Q::Answer: Send,
        A: Future<Output = Result<(Option<Height>, Q::Answer), Failure>> + Send + 'static;
}

/// Runs each query as its [`Scheduling`] asks. Clones share one limit on heavy queries.
#[derive(Debug, Clone)]
pub struct Scheduler {
    heavy_permits: Arc<Semaphore>,
}

impl Default for Scheduler {
    fn default() -> Self {
        Self { heavy_permits: Arc::new(Semaphore::new(MAX_HEAVY_QUERIES)) }
    }
}

impl Scheduler {
    /// Runs `query` to its end. Await it on a tokio runtime.
    ///
    /// A heavy query runs on a blocking thread, because the async threads also carry the messages of consensus.
    pub async fn run<T: Send + 'static>(
        self,
        scheduling: Scheduling,
        query: impl Future<Output = Result<T, Failure>> + Send + 'static,
    ) -> Result<T, Failure> {
        match scheduling {
            Scheduling::Light | Scheduling::Remote => query.await,
            Scheduling::Heavy => {
                let (permit, runtime) = (self.heavy_permits.acquire_owned().await, Handle::current());
                // The thread holds the permit, since its work goes on if the caller hangs up.
                let answered = tokio::task::spawn_blocking(move || {
                    let _permit = permit;
                    runtime.block_on(query)
                });
                answered.await.map_err(|_| Reason::Unavailable.because("the node is stopping"))?
            }
        }
    }
}

/// Waits until the transaction that a query names in [`Query::after`] has come as far as `wait` asks.
///
/// It fails as `unavailable` if `waiting` ends first. Call it before [`Scheduler::run`], so that a waiting query does
/// not keep heavy ones from running.
pub async fn wait_for_transaction(
    backend: &impl Backend,
    (id, wait): (Hash, Wait),
    waiting: Waiting,
) -> Result<(), Failure> {
    let is_over = |receipt: Receipt| match receipt.status {
        ReceiptStatus::Pending => false,
        ReceiptStatus::Succeeded => wait != Wait::Block || receipt.block.is_some(),
        _ => true,
    };
    backend.transaction(id, waiting).await?.is_some_and(is_over).then_some(()).ok_or_else(|| {
        Reason::Unavailable.because(format!(
            "after: this node has yet to see transaction {id} through; try again, or ask another node"
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::query::{GetAccount, GetAccountProof, GetReceiptProof, ListAccounts};

    /// As a program written against the first release declares one.
    #[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
    struct Undeclared {}

    impl Query for Undeclared {
        const METHOD: &'static str = "undeclared";
        const ROUTE: &'static str = "/v1/undeclared";
        type Answer = u8;
    }

    async fn leaves_the_async_thread<Q: Query>() -> bool {
        let query = async { Ok(std::thread::current().id()) };
        Scheduler::default().run(Q::SCHEDULING, query).await != Ok(std::thread::current().id())
    }

    #[tokio::test]
    async fn only_heavy_queries_leave_the_async_thread() {
        assert!(leaves_the_async_thread::<ListAccounts>().await);
        assert!(leaves_the_async_thread::<GetAccountProof>().await);
        assert!(!leaves_the_async_thread::<GetAccount>().await);
        assert!(!leaves_the_async_thread::<GetReceiptProof>().await);
    }

    #[tokio::test]
    async fn a_query_that_declares_no_scheduling_is_heavy() {
        assert!(leaves_the_async_thread::<Undeclared>().await);
    }
}
