use std::sync::Arc;

use paxledger_client::api::{Account, Asset, Block, BlockId, Receipt, Status, Wait};
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, Transaction};
use tokio::time::Instant;

use crate::{Caller, Failure};

/// Who waits for an answer, for what, and how long.
#[derive(Debug, Clone, Copy)]
pub struct Waiting {
    pub caller: Caller,
    pub wait: Wait,
    pub until: Instant,
}

/// What the API needs of a node.
pub trait Backend: Send + Sync + 'static {
    fn genesis_hash(&self) -> Hash;

    fn status(&self) -> Status;

    fn assets(&self) -> Vec<Asset>;

    /// By name or by key.
    fn account(&self, account: &str) -> Option<Account>;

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

    fn block(&self, block: BlockId) -> impl Future<Output = Result<Option<Block>, Failure>> + Send;

    /// Up to `limit` of a block's transactions, from place `first` on.
    fn block_transactions(
        &self,
        height: Height,
        first: usize,
        limit: usize,
    ) -> impl Future<Output = Result<Vec<Receipt>, Failure>> + Send;
}
