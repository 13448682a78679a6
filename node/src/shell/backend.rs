//! The node as the API sees it.

mod accounts;
mod anchors;
mod blocks;
mod events;
mod governance;
mod history;
mod mentions;
mod metrics;
mod page;
mod present;
mod proofs;
mod receipts;
mod search;
mod status;
mod waiting;

use std::sync::Arc;
use std::time::Duration;

use paxledger_client::api::{Block, Page, Receipt};
use paxledger_client::query::GetStatus;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Header, Height, Snapshot, State, Transaction};
use paxledger_rpc::{Backend, Failure, Queries, Reason, Waiting};
use paxledger_store::StoreError;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::blocks::log_unless_missing;
use super::limits::{INDEX_PATIENCE, MAX_DISK_READERS, MAX_UNCHECKED_TRANSACTIONS};
use super::reports::Reports;
use super::verifier::Verifiers;

pub struct NodeBackend {
    me: PublicKey,
    genesis: Header,
    genesis_hash: Hash,
    reports: Arc<Reports>,
    verifiers: Verifiers,
    unchecked: Arc<Semaphore>,
    disk_readers: Arc<Semaphore>,
    stop: CancellationToken,
}

fn stopping() -> Failure {
    Reason::Unavailable.because("the node is stopping; send the same request again, to it or to another node")
}

impl NodeBackend {
    pub fn new(
        me: PublicKey,
        genesis: Header,
        reports: Arc<Reports>,
        verifiers: Verifiers,
        stop: CancellationToken,
    ) -> Self {
        let (unchecked, disk_readers) = (
            Arc::new(Semaphore::new(MAX_UNCHECKED_TRANSACTIONS)),
            Arc::new(Semaphore::new(MAX_DISK_READERS)),
        );
        Self { me, genesis_hash: genesis.hash(), genesis, reports, verifiers, unchecked, disk_readers, stop }
    }

    pub fn into_queries(self) -> Queries<Self> {
        Queries::of(Arc::new(self))
            .with(|node, _: GetStatus| Ok(node.get_status()))
            .with(Self::get_stats)
            .with_async(Self::search)
            .with(Self::list_accounts)
            .with_async(Self::get_account)
            .with_async(Self::list_account_transactions)
            .with_async(Self::list_transactions)
            .with_async(Self::list_waiting_transactions)
            .with(Self::list_assets)
            .with(Self::get_asset)
            .with_async(Self::list_asset_holders)
            .with_async(Self::list_blocks)
            .with_async(Self::get_block)
            .with_async(Self::list_block_transactions)
            .with_async(Self::get_transaction_proof)
            .with_async(Self::get_account_proof)
            .with(Self::get_hold)
            .with(Self::list_account_holds)
            .with(Self::get_swap)
            .with(Self::get_governance)
            .with(Self::get_proposal)
            .with(Self::list_proposals)
            .with(Self::get_validators)
            .with_async(Self::list_anchors)
            .with(Self::list_evidence)
    }

    /// A copy, so that the driver does not wait for a query.
    fn last(&self) -> Snapshot {
        self.reports.books().last().clone()
    }

    fn state(&self) -> State {
        self.reports.books().last().state.clone()
    }

    /// The chain as the indexes hold it, once they have every block that this node has reported.
    async fn indexed(&self) -> Result<Snapshot, Failure> {
        let height = self.reports.books().last().header.height;
        let reached = tokio::time::timeout(INDEX_PATIENCE, self.reports.indexes.reach(height));
        self.stop.run_until_cancelled(reached).await.ok_or_else(stopping)?.map_err(|_| {
            Reason::Unavailable
                .because("this node is slow to store its newest blocks; try again, or ask another node")
        })
    }

    /// For an answer that says "there is none".
    fn require_caught_up(&self) -> Result<(), Failure> {
        let behind = || {
            Reason::Unavailable
                .because("this node is catching up, so it cannot tell; try again, or ask another node")
        };
        self.reports.is_caught_up().then_some(()).ok_or_else(behind)
    }

    async fn read_disk<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Reports) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, Failure> {
        let (turn, reports) = (self.disk_readers.clone().acquire_owned().await, self.reports.clone());
        // The turn goes along, since the read goes on if the client hangs up.
        let read = move || {
            let _turn = turn;
            read(&reports)
        };
        tokio::task::spawn_blocking(read).await.map_err(|_| stopping())?.map_err(|cause| {
            log_unless_missing(&cause);
            Reason::Unavailable.because(match cause {
                StoreError::Missing(_) | StoreError::Unindexed(_) => {
                    format!("{cause}, so it cannot tell; try again, or ask another node")
                }
                _ => "this node cannot read that from its disk; ask another node".to_owned(),
            })
        })
    }
}

impl Backend for NodeBackend {
    fn genesis_hash(&self) -> Hash {
        self.genesis_hash
    }

    fn not_ready_because(&self) -> Option<String> {
        self.waiting_for()
    }

    fn is_caught_up(&self) -> bool {
        self.reports.is_caught_up()
    }

    fn metrics(&self) -> String {
        self.render_metrics()
    }

    async fn submit(
        &self,
        transactions: Vec<Arc<Transaction>>,
        waiting: Waiting,
    ) -> Result<Vec<Result<Receipt, Failure>>, Failure> {
        self.submit_and_wait(transactions, waiting).await
    }

    async fn transaction(&self, id: Hash, waiting: Waiting) -> Result<Option<Receipt>, Failure> {
        let was_caught_up = self.require_caught_up();
        let found = self.wait_for(&[id], waiting).await?;
        if found[0].is_none() {
            was_caught_up?;
        }
        Ok(self.described(found).await?.pop())
    }

    async fn follow(
        &self,
        from: Option<Height>,
        account: Option<&str>,
    ) -> Result<(Height, Option<PublicKey>), Failure> {
        self.begin_events(from, account).await
    }

    async fn next_block(&self, from: Height, account: Option<PublicKey>) -> Result<Block, Failure> {
        self.stop.run_until_cancelled(self.wait_for_block(from, account)).await.ok_or_else(stopping)?
    }

    async fn receipts_in(
        &self,
        height: Height,
        account: PublicKey,
        cursor: Option<String>,
    ) -> Result<Page<Receipt>, Failure> {
        self.event_piece(height, account, cursor).await
    }

    fn note_request(&self, route: &'static str, status: u16, took: Duration) {
        self.reports.meters.note_request(route, status, took);
    }
}
