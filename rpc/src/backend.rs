use std::sync::Arc;

use paxledger_client::api::{Receipt, Wait};
use paxledger_crypto::Hash;
use paxledger_ledger::Transaction;
use tokio::time::Instant;

use crate::{Caller, Failure};

/// Who waits for an answer, for what, and how long.
#[derive(Debug, Clone, Copy)]
pub struct Waiting {
    pub caller: Caller,
    pub wait: Wait,
    pub until: Instant,
}

/// What the API needs of a node, beside its [`crate::Queries`].
pub trait Backend: Send + Sync + 'static {
    fn genesis_hash(&self) -> Hash;

    /// Why the node is not ready, if so.
    fn not_ready_because(&self) -> Option<String>;

    /// In the OpenMetrics text format.
    fn metrics(&self) -> String;

    /// Checks the signatures, and gives a result for each transaction, in order.
    fn submit(
        &self,
        transactions: Vec<Arc<Transaction>>,
        waiting: Waiting,
    ) -> impl Future<Output = Result<Vec<Result<Receipt, Failure>>, Failure>> + Send;

    fn transaction(
        &self,
        id: Hash,
        waiting: Waiting,
    ) -> impl Future<Output = Result<Option<Receipt>, Failure>> + Send;
}
