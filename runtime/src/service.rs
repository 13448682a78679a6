//! The node as the API sees it: the answer to each query, made from the read view.

mod accounts;
mod anchors;
mod assets;
mod blocks;
mod certificates;
mod events;
mod finals;
mod governance;
mod history;
mod holds;
mod page;
mod periods;
mod postings;
mod present;
mod proofs;
mod receipts;
mod references;
mod search;
mod status;
mod waiting;

use std::future::{Ready, ready};
use std::sync::Arc;
use std::time::Duration;

use paxledger_api::proof::ReceiptCertificate;
use paxledger_api::query::{GetFullStatus, GetStatement, GetStats, Query};
use paxledger_api::service::{
    Backend, Batches, Failure, QueryTable, Reason, StreamEvent, Subject, Subscription, Waiting,
};
use paxledger_api::{Block, Page, Posting, Receipt, Statement};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::limits::MAX_LAPSES_PER_BLOCK;
use paxledger_ledger::{Header, Height, Snapshot, State, Transaction, TransactionWithStatus};
use paxledger_replica::LookupResult;
use tokio::sync::Semaphore;

pub(crate) use self::periods::Periods;
use crate::admission::Admission;
use crate::certifier::Certifier;
use crate::limits::INDEX_TIMEOUT;
use crate::peers::Links;
use crate::telemetry::{Health, Telemetry, render_metrics};
use crate::view::{ChainView, Freshness, Indexes, stopping, unreadable};

/// A node as the [`Backend`] of an API server. [`NodeHandle::query_table`](crate::NodeHandle::query_table) gives it out.
pub struct Service {
    pub(crate) me: PublicKey,
    /// The header of block 0.
    pub(crate) genesis: Header,
    pub(crate) chain: Arc<ChainView>,
    pub(crate) indexes: Arc<Indexes>,
    pub(crate) freshness: Arc<Freshness>,
    pub(crate) links: Arc<Links>,
    pub(crate) telemetry: Arc<Telemetry>,
    pub(crate) health: Arc<Health>,
    pub(crate) admission: Admission,
    pub(crate) certifier: Arc<Certifier>,
    /// The bytes that checks of references may hold while they wait for signatures.
    pub(crate) check_room: Semaphore,
    pub(crate) periods: Periods,
}

fn may_be_behind() -> Failure {
    Reason::Unavailable.because("this node may be behind, so it cannot tell; try again, or ask another node")
}

/// An answer about state, with the last block that it includes unless the answer names that itself.
pub type AtHeight<T> = Result<(Option<Height>, T), Failure>;

/// Adapts a function that reads only the last block and its state to the form of the query table.
fn at_last_block<Q: Query>(
    answer: fn(&Snapshot, Q) -> Result<Q::Answer, Failure>,
) -> impl Fn(Arc<Service>, Q) -> Ready<AtHeight<Q::Answer>> {
    move |node, query| {
        let last = node.chain.last();
        ready(answer(&last, query).map(|answer| (Some(last.header.height), answer)))
    }
}

/// The same for one that reads the records or the supplies, with what has become final since the last block.
fn with_finals<Q: Query>(
    answer: fn(&State, Q) -> Result<Q::Answer, Failure>,
) -> impl Fn(Arc<Service>, Q) -> Ready<AtHeight<Q::Answer>> {
    move |node, query| {
        let (height, state) = node.state_with_finals();
        ready(answer(&state, query).map(|answer| (Some(height), answer)))
    }
}

impl Service {
    /// Lists every query once, for HTTP and for callers in this process alike.
    pub(crate) fn list_queries<T: QueryTable<Self>>(table: T) -> T {
        table
            .with_async(|node, _: GetFullStatus| ready(Ok(node.get_status())))
            .with_async(|node, _: GetStats| ready(Ok(node.get_stats())))
            .with_async(Self::search)
            .with_state(Self::list_accounts)
            .with_state(Self::get_account)
            .with_state(Self::list_account_transactions)
            .with_state(Self::list_postings)
            .with_async(Self::get_statement)
            .with_state(Self::list_final_transactions)
            .with_async(Self::get_reference)
            .with_state(Self::list_incoming_payments)
            .with_async(Self::check_references)
            .with_state(at_last_block(accounts::check_openings))
            .with_state(Self::list_transactions)
            .with_async(Self::list_waiting_transactions)
            .with_state(Self::list_assets)
            .with_state(Self::get_asset)
            .with_state(Self::list_asset_holders)
            .with_state(Self::list_blocks)
            .with_state(Self::get_block)
            .with_async(Self::list_block_transactions)
            .with_async(Self::get_transaction_proof)
            .with_async(Self::get_receipt_proof)
            .with_async(Self::get_account_proof)
            .with_async(Self::get_signing_key_proof)
            .with_async(Self::get_retirement_proof)
            .with_state(with_finals(holds::get_hold))
            .with_state(with_finals(holds::list_account_holds))
            .with_state(at_last_block(holds::get_swap))
            .with_state(at_last_block(governance::get_governance))
            .with_state(at_last_block(governance::get_proposal))
            .with_state(at_last_block(governance::list_proposals))
            .with_state(|node, query| ready(node.get_validators(query).map(|answer| (None, answer))))
            .with_state(Self::list_anchors)
            .with_state(at_last_block(governance::list_evidence))
    }

    /// The last height, and its state with the records and supplies of what has become final since.
    fn state_with_finals(&self) -> (Height, State) {
        let recent = self.chain.recent();
        (recent.last().header.height, recent.overlay().without_balances())
    }

    /// The chain as the indexes hold it, once they have every block that this node has reported.
    async fn indexed(&self) -> Result<Snapshot, Failure> {
        let height = self.chain.height();
        let reached = tokio::time::timeout(INDEX_TIMEOUT, self.indexes.reach(height));
        self.chain.stop.run_until_cancelled(reached).await.ok_or_else(stopping)?.map_err(|_| {
            Reason::Unavailable
                .because("this node is slow to store its newest blocks; try again, or ask another node")
        })
    }

    /// Call it before an answer that says "there is none".
    fn require_caught_up(&self) -> Result<(), Failure> {
        self.freshness.is_fresh().then_some(()).ok_or_else(may_be_behind)
    }

    /// Whether this node has every block that a quorum had at the time of the call. A client may act on "no such
    /// payment", so having been level a moment ago is not enough.
    async fn is_level(&self) -> bool {
        let validators = self.chain.validators();
        self.freshness.is_caught_up()
            && self.links.in_touch(&validators) >= validators.quorum()
            && self.freshness.confirm(&validators).await
    }

    /// `None` only if this node has the whole chain, and [is level](Self::is_level).
    async fn find_if_level(&self, id: Hash) -> Result<Option<TransactionWithStatus>, Failure> {
        if let Some(found) = self.chain.look_up(&[id]).await?.pop().flatten() {
            return Ok(Some(found));
        }
        let is_level = self.is_level().await;
        let found = self.chain.look_up(&[id]).await?.pop().flatten();
        if found.is_none() {
            self.chain.require_whole_chain()?;
        }
        if is_level || found.is_some() { Ok(found) } else { Err(may_be_behind()) }
    }
}

impl Backend for Service {
    fn genesis_hash(&self) -> Hash {
        self.chain.genesis
    }

    fn not_ready_because(&self) -> Option<String> {
        self.health.check().err().map(|cause| cause.to_string())
    }

    fn is_caught_up(&self) -> bool {
        self.freshness.is_fresh()
    }

    fn metrics(&self) -> String {
        render_metrics(&self.health, self.admission.in_flight())
    }

    async fn submit(
        &self,
        transactions: Vec<Arc<Transaction>>,
        waiting: Waiting,
    ) -> Result<Vec<Result<Receipt, Failure>>, Failure> {
        self.submit_and_wait(transactions, waiting).await
    }

    async fn transaction(&self, id: Hash, waiting: Waiting) -> Result<Option<Receipt>, Failure> {
        let answer = self.chain.wait_for(&[(id, None)], waiting).await?.pop().transpose()?;
        let found = match answer.and_then(LookupResult::found) {
            None => self.find_if_level(id).await?,
            found => found,
        };
        Ok(self.described(vec![found]).await?.pop())
    }

    async fn certify(
        &self,
        subjects: Vec<Subject>,
        pin: Option<Height>,
        waiting: Waiting,
    ) -> Result<ReceiptCertificate, Failure> {
        self.certify_receipts(subjects, pin, waiting).await
    }

    async fn follow(
        &self,
        from: Option<Height>,
        account: Option<&str>,
    ) -> Result<(Height, Option<PublicKey>), Failure> {
        self.begin_events(from, account).await
    }

    async fn next_block(&self, from: Height, account: Option<PublicKey>) -> Result<Block, Failure> {
        self.chain.stop.run_until_cancelled(self.wait_for_block(from, account)).await.ok_or_else(stopping)?
    }

    async fn receipts_in(
        &self,
        height: Height,
        account: PublicKey,
        cursor: Option<String>,
    ) -> Result<Page<Receipt>, Failure> {
        self.event_piece(height, account, cursor).await
    }

    async fn reach(&self, time: paxledger_api::query::Moment) -> Result<(), Failure> {
        self.wait_for_time(time).await
    }

    async fn lapses_in(&self, height: Height, account: PublicKey) -> Result<Vec<Posting>, Failure> {
        self.lapses_of(account, height..=height, MAX_LAPSES_PER_BLOCK).await
    }

    async fn subscribe(self: Arc<Self>, to: Subscription) -> Result<Batches<StreamEvent>, Failure> {
        let was_fresh = self.freshness.is_fresh();
        let begun = match to {
            Subscription::Finals(accounts, from) if !accounts.is_empty() => {
                self.follow_finals(accounts, from).await
            }
            Subscription::Postings(list) => self.follow_postings(*list).await,
            _ => Err(Reason::InvalidParameter.because("there is nothing to follow")),
        };
        begun.map_err(|failure| failure.doubted_unless(was_fresh))
    }

    async fn statement(
        self: Arc<Self>,
        query: GetStatement,
    ) -> Result<(Statement, Batches<Posting>), Failure> {
        self.statement_with_rows(query).await
    }

    fn note_request(&self, route: &'static str, status: u16, took: Duration) {
        self.telemetry.metrics.note_request(route, status, took);
    }
}
