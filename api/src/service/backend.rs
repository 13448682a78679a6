//! The requests that a node answers apart from its queries: submissions, receipts, certificates and events.

use std::sync::Arc;
use std::time::Duration;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Height, Transaction};
use tokio::time::Instant;

use super::{Batches, Caller, Failure, Reason, StreamEvent, Subscription};
use crate::proof::ReceiptCertificate;
use crate::query::{GetStatement, Moment};
use crate::{Block, Page, Posting, Receipt, Statement, Wait};

/// Who waits for an answer, for what, and how long.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Waiting {
    /// Who is charged for the request.
    pub caller: Caller,
    /// How far the transaction must come before the node answers.
    pub wait: Wait,
    /// When the node stops waiting, and answers with what it has.
    pub until: Instant,
}

impl Waiting {
    /// A wait on behalf of `caller` that ends at `until` at the latest.
    pub fn new(caller: Caller, wait: Wait, until: Instant) -> Self {
        Self { caller, wait, until }
    }
}

/// A transaction whose final status is to be certified. Make one from the transaction, or else from its id.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Subject {
    /// The transaction's id.
    pub id: Hash,
    /// Given this, a node that has never seen the transaction can still tell that it will never run.
    pub transaction: Option<Arc<Transaction>>,
}

impl From<Hash> for Subject {
    fn from(id: Hash) -> Self {
        Self { id, transaction: None }
    }
}

impl From<Arc<Transaction>> for Subject {
    fn from(transaction: Arc<Transaction>) -> Self {
        Self { id: transaction.id(), transaction: Some(transaction) }
    }
}

/// What a node implements to serve the API, beside the queries that it lists in a [`QueryTable`](super::QueryTable).
///
/// The methods are called on async threads, so they must not block. Any of the futures may be dropped before it ends.
pub trait Backend: Send + Sync + 'static {
    /// The ledger that the node runs. Transactions are parsed against it.
    fn genesis_hash(&self) -> Hash;

    /// Why the node is not ready, in words for an operator. `None` if it is ready.
    fn not_ready_because(&self) -> Option<String>;

    /// Whether the node has lately confirmed that it is caught up with a quorum. If not, its answers are marked stale,
    /// and `not_found` becomes `unavailable`.
    fn is_caught_up(&self) -> bool;

    /// The node's metrics, in the OpenMetrics text format.
    fn metrics(&self) -> String;

    /// Checks and admits the transactions, waits as `waiting` asks, and returns exactly one result for each, in order.
    /// The outer error refuses all of them.
    fn submit(
        &self,
        transactions: Vec<Arc<Transaction>>,
        waiting: Waiting,
    ) -> impl Future<Output = Result<Vec<Result<Receipt, Failure>>, Failure>> + Send;

    /// A transaction's receipt once `waiting` is over, or `None` if the node does not know the id. A node that may lack
    /// the transaction because it is behind must fail as `unavailable` instead.
    fn transaction(
        &self,
        id: Hash,
        waiting: Waiting,
    ) -> impl Future<Output = Result<Option<Receipt>, Failure>> + Send;

    /// Waits for the subjects to be final, and gathers validators' signatures on those that are. `pin` is the
    /// height of a header to add.
    fn certify(
        &self,
        _subjects: Vec<Subject>,
        _pin: Option<Height>,
        _waiting: Waiting,
    ) -> impl Future<Output = Result<ReceiptCertificate, Failure>> + Send {
        async {
            Err(Reason::Unavailable.because("this node makes no receipt certificates; ask another node"))
        }
    }

    /// Resolves the parameters of an event stream: its first height, and the key of the account that `account` names.
    /// With no `from`, the stream begins at the next block.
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

    /// Waits for a block from this time on. It comes before a query with a [`time`](crate::query::Query::time) takes its
    /// turn among the heavy ones, so that the wait holds up no other.
    fn reach(&self, _time: Moment) -> impl Future<Output = Result<(), Failure>> + Send {
        async { Ok(()) }
    }

    /// The lapses of an account's holds in such a block.
    fn lapses_in(
        &self,
        _height: Height,
        _account: PublicKey,
    ) -> impl Future<Output = Result<Vec<Posting>, Failure>> + Send {
        async { Ok(Vec::new()) }
    }

    /// Begins a stream. It fails now, and not in the stream, if it cannot give the first items.
    fn subscribe(
        self: Arc<Self>,
        _to: Subscription,
    ) -> impl Future<Output = Result<Batches<StreamEvent>, Failure>> + Send {
        async { Err(Reason::Unavailable.because("this node streams only blocks; ask another node")) }
    }

    /// A statement, with the account's postings of that period and asset.
    fn statement(
        self: Arc<Self>,
        _query: GetStatement,
    ) -> impl Future<Output = Result<(Statement, Batches<Posting>), Failure>> + Send {
        async { Err(Reason::Unavailable.because("this node makes no statements; ask another node")) }
    }

    /// Records an answered HTTP request for the metrics. `route` is a pattern from a fixed set, never the path.
    fn note_request(&self, route: &'static str, status: u16, took: Duration);
}
