use std::sync::Arc;
use std::time::Duration;

use paxledger_client::api::{Block, Page, Receipt, Wait};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Height, Transaction};
use tokio::time::Instant;

use crate::{Caller, Failure};

/// Who waits for an answer, for what, and how long.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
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

    /// While it is not, "there is none" is no answer.
    fn is_caught_up(&self) -> bool;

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

    /// Where a stream of events begins, and the key of its account. With no `from`, that is the next block.
    fn follow(
        &self,
        from: Option<Height>,
        account: Option<&str>,
    ) -> impl Future<Output = Result<(Height, Option<PublicKey>), Failure>> + Send;

    /// Waits for the first block from `from` on that concerns `account`. It fails when the node stops.
    fn next_block(
        &self,
        from: Height,
        account: Option<PublicKey>,
    ) -> impl Future<Output = Result<Block, Failure>> + Send;

    /// A small page of an account's receipts in such a block, in order.
    fn receipts_in(
        &self,
        height: Height,
        account: PublicKey,
        cursor: Option<String>,
    ) -> impl Future<Output = Result<Page<Receipt>, Failure>> + Send;

    /// For the metrics.
    fn note_request(&self, route: &'static str, status: u16, took: Duration);
}
