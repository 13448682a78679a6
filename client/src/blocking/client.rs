//! The blocking client. Each method runs its namesake of the async client.

use std::time::Duration;

use paxledger_api::proof::{Proof, ReceiptCertificate};
use paxledger_api::query::{Limit, List, Query};
use paxledger_api::{Account, AccountReference, AsOf, Receipt, Status, Submitted, Wait};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Asset, FinalReceipt, Height, Pin, Proven, Transaction};
use ureq::tls::RootCerts;

use super::executor::block_on;
use super::transport::BlockingTransport;
use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::events::{Blocks, Event, Finals, Follower, Notice, PostingFilter};
use crate::reads::Pager;
use crate::references::ReferenceStatus;

/// A connection to a ledger, through one node or several. Clones are cheap, and share their connections.
///
/// A call goes to the node that answered last, and then to each other node until one gives a fresh answer. That a
/// transaction has failed, or will never run, is reported only with proof.
///
/// Each call blocks its thread. That works inside an async runtime too, but holds up the thread's other tasks, so
/// async code should use `AsyncClient`.
#[derive(Clone)]
pub struct Client(pub(super) AsyncClient);

impl Client {
    /// `urls` is one URL such as `http://127.0.0.1:7200`, or several with commas between them. The scheme may be left
    /// out unless it is `https`. Nothing connects until the first call.
    pub fn new(urls: &str) -> Self {
        Self(AsyncClient::over(BlockingTransport::trusting(RootCerts::WebPki), urls))
    }

    /// Sends a bearer token with each request. Fails unless the token is one word of printable ASCII.
    pub fn with_token(self, token: &str) -> Result<Self, ClientError> {
        self.0.with_token(token).map(Self)
    }

    /// Trusts the TLS certificates in `pem`, in place of the public authorities. Fails if `pem` holds none.
    pub fn with_ca(self, pem: &str) -> Result<Self, ClientError> {
        self.0.with_ca(pem).map(Self)
    }

    /// Sets how long a call waits for an outcome before it returns a `pending` receipt. The default is 10 s.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self(self.0.with_timeout(timeout))
    }

    /// Says which ledger this is, so that no node has to be trusted for it. `paxledger genesis check` prints the hash.
    pub fn with_genesis_hash(self, genesis: Hash) -> Self {
        Self(self.0.with_genesis_hash(genesis))
    }

    /// Pins a block that you know to be genuine. A proof then counts only if it is signed by the validators in office
    /// after that block, or by later ones, so the keys of validators that had retired by then cannot forge one.
    pub fn with_trust(self, pin: Pin) -> Self {
        Self(self.0.with_trust(pin))
    }

    /// Demands proof of a success too. By default a node's report of success is believed, since a false one cannot make
    /// the client pay twice.
    pub fn with_verification(self) -> Self {
        Self(self.0.with_verification())
    }

    /// Sets how far back the validators must have searched before a reference counts as unused. The default is 40 days.
    /// It matters only where they prune: they always search all that they keep.
    pub fn with_reference_window(self, window: Duration) -> Self {
        Self(self.0.with_reference_window(window))
    }

    /// Calls `notice` with the answer's height whenever a query returns a stale answer because no node had a fresh one.
    pub fn with_stale_notice(self, notice: impl Fn(Option<Height>) + Send + Sync + 'static) -> Self {
        Self(self.0.with_stale_notice(notice))
    }

    /// The URL of the node that the next call goes to first.
    pub fn url(&self) -> &str {
        self.0.url()
    }

    /// The URLs of all its nodes, in the order given, each with its scheme.
    pub fn urls(&self) -> &[String] {
        self.0.urls()
    }

    /// Runs a query from [`crate::query`]. It returns the first answer that is not stale, or else the one from the
    /// highest block. The answer is that node's word; [`Self::query_as_of`] also tells how fresh it is.
    pub fn query<Q: Query>(&self, query: &Q) -> Result<Q::Answer, ClientError> {
        block_on(self.0.query(query))
    }

    /// Like [`Self::query`], with the answer's height and whether it is stale.
    pub fn query_as_of<Q: Query>(&self, query: &Q) -> Result<AsOf<Q::Answer>, ClientError> {
        block_on(self.0.query_as_of(query))
    }

    /// Fetches every page of a list, and returns all the items. For a long list, prefer [`Self::pages`].
    pub fn list_all<L: List>(&self, list: L) -> Result<Vec<L::Item>, ClientError> {
        block_on(self.0.list_all(list))
    }

    /// A list's pages, each fetched when it is asked for. The iterator ends after the last page, or after an error.
    pub fn pages<L: List>(
        &self,
        list: L,
        limit: Limit,
    ) -> impl Iterator<Item = Result<Vec<L::Item>, ClientError>> {
        let mut pager = Pager::new(list, limit);
        std::iter::from_fn(move || block_on(pager.next_page(&self.0)))
    }

    /// The height, role and readiness of the first node that answers.
    pub fn status(&self) -> Result<Status, ClientError> {
        block_on(self.0.status())
    }

    /// An account, by its name or its key, on a node's word. To pay a name, take its key from [`Self::key_of`].
    pub fn account(&self, account: &str) -> Result<Account, ClientError> {
        block_on(self.0.account(account))
    }

    /// The ledger's genesis hash: the one [given](Self::with_genesis_hash), or else the one that most of the
    /// nodes that answer report. A tie is an error.
    pub fn genesis_hash(&self) -> Result<Hash, ClientError> {
        block_on(self.0.genesis_hash())
    }

    /// An account's next nonce, as the lower median of what the nodes report.
    ///
    /// So one liar cannot make it too high, which would leave a transaction waiting for ever. A nonce that is too low
    /// only gets the transaction superseded.
    pub fn next_nonce(&self, account: &PublicKey) -> Result<u64, ClientError> {
        block_on(self.0.next_nonce(account))
    }

    /// Asks all nodes at once, and returns the fresh answers of a majority, or of as many as answer in time.
    /// If none is fresh, it returns the one from the highest block. The answers are the nodes' word.
    pub fn query_several<Q: Query<Answer: Send>>(&self, query: &Q) -> Result<Vec<Q::Answer>, ClientError> {
        block_on(self.0.query_several(query))
    }

    /// A transaction's receipt, once `wait` is over or the timeout has passed.
    ///
    /// `failed`, `superseded` and `expired` are returned only with proof. So is `succeeded` for a cancellation or a
    /// back-out, or after [`Self::with_verification`]. A `not_found` error does not show that it will never run.
    pub fn transaction(&self, id: &Hash, wait: Wait) -> Result<Receipt, ClientError> {
        block_on(self.0.transaction(id, wait))
    }

    /// Submits a transaction, trying each node at most once. The result is that node's word, so never sign a payment
    /// again on the strength of it. [`Self::deliver`] keeps trying, and demands proof.
    pub fn submit(&self, transaction: &Transaction, wait: Wait) -> Result<Receipt, ClientError> {
        block_on(self.0.submit(transaction, wait))
    }

    /// Like [`Self::submit`] for many transactions in one request, with an answer for each, in order.
    pub fn submit_all(
        &self,
        transactions: &[Transaction],
        wait: Wait,
    ) -> Result<Vec<Submitted>, ClientError> {
        block_on(self.0.submit_all(transactions, wait))
    }

    /// Sends a signed transaction, again and to other nodes if need be, until `wait` is over or the timeout
    /// has passed.
    ///
    /// A receipt that is `failed`, `superseded` or `expired`, and a refusal as `expired`, are proven. A `pending`
    /// receipt and [`ClientError::InDoubt`] leave the outcome open. Any other error means that this call gave no
    /// node anything that can run.
    pub fn deliver(&self, transaction: &Transaction, wait: Wait) -> Result<Receipt, ClientError> {
        block_on(self.0.deliver(transaction, wait))
    }

    /// Like [`Self::deliver`] for any number of transactions, with a result for each, in order. The timeout starts
    /// afresh whenever one of them is done.
    pub fn deliver_all(&self, transactions: &[Transaction], wait: Wait) -> Vec<Result<Receipt, ClientError>> {
        block_on(self.0.deliver_all(transactions, wait))
    }

    /// The key of the account with this name, checked by a proof, so that no node can substitute its own key.
    /// Given a key, it returns that key if a node has an account for it.
    pub fn key_of(&self, account: &str) -> Result<PublicKey, ClientError> {
        block_on(self.0.key_of(account))
    }

    /// For a key that has been replaced, the nonce from which on none of its payments was made or ever will be, on the
    /// signatures of f+1 validators. Such a payment may be signed again with the new key.
    pub fn retirement_nonce(&self, key: &PublicKey) -> Result<u64, ClientError> {
        block_on(self.0.retirement_nonce(key))
    }

    /// The ledger's assets, checked by a proof, so that no node can misstate their decimals.
    pub fn proven_assets(&self) -> Result<Vec<Asset>, ClientError> {
        block_on(self.0.proven_assets())
    }

    /// A checked proof of an account's state, by name or by key, and what it shows. It is the newest of those
    /// that a majority of the nodes give.
    pub fn account_proof(&self, account: &str) -> Result<(Proof, Proven), ClientError> {
        block_on(self.0.account_proof(account))
    }

    /// Like [`Self::account_proof`], but waits until a block holds the transaction with this id.
    pub fn account_proof_after(&self, account: &str, id: &Hash) -> Result<(Proof, Proven), ClientError> {
        block_on(self.0.account_proof_after(account, id))
    }

    /// A checked proof of a transaction's outcome, and what it shows. A pending transaction is waited for.
    ///
    /// With [`Wait::Block`], it waits for the proof that a block holds the transaction. Otherwise it returns that proof
    /// if there is one already, and else the validators' signatures on the receipt. Only those signatures can show
    /// that a transaction never runs.
    pub fn transaction_proof(&self, id: &Hash, wait: Wait) -> Result<(Proof, Proven), ClientError> {
        block_on(self.0.transaction_proof(id, wait))
    }

    /// A transaction's final status, checked by a proof. It submits nothing, and waits up to the timeout for an outcome.
    /// An error leaves open whether the transaction has run, or will.
    pub fn prove_outcome(&self, transaction: &Transaction) -> Result<FinalReceipt, ClientError> {
        block_on(self.0.prove_outcome(transaction))
    }

    /// Like [`Self::prove_outcome`] for any number of transactions, with a result for each, in order. Up to 1,000
    /// share one certificate.
    pub fn prove_outcomes(&self, transactions: &[Transaction]) -> Vec<Result<FinalReceipt, ClientError>> {
        block_on(self.0.prove_outcomes(transactions))
    }

    /// One checked certificate for all of these ids, at most 10,000, to keep or to pass on. It waits up to the
    /// timeout for them to be final. [`ReceiptCertificate::check`] gives the receipts in it.
    pub fn certificate(&self, ids: &[Hash]) -> Result<ReceiptCertificate, ClientError> {
        block_on(self.0.certificate(ids))
    }

    /// Whether each reference is used, on the signatures of f+1 validators and not on a node's word. It tries until the
    /// timeout. A wallet's `send` does this itself; call it to pay many at once, or to sign for later.
    pub fn check_references(
        &self,
        references: &[AccountReference],
    ) -> Result<Vec<ReferenceStatus>, ClientError> {
        block_on(self.0.check_references(references))
    }

    /// Follows every block from height `from` on. With `account`, a name or a key, it follows only the blocks that
    /// concern that account, each with the account's receipts.
    pub fn events(&self, from: Height, account: Option<&str>) -> Events {
        Events(Follower::new(self.0.clone(), Blocks { next: from, account: account.map(str::to_owned) }))
    }

    /// Follows what concerns these accounts, each receipt as soon as it is final and before its block. It begins with the
    /// block at height `from`, or else with what is in no block yet. It drops repeats, but a new stream may repeat an old one's.
    pub fn finals(&self, from: Option<Height>, accounts: &[impl AsRef<str>]) -> Events<Notice> {
        Events(Follower::new(self.0.clone(), Finals::new(from, accounts)))
    }

    /// Follows balance changes, oldest first, and then each new one once it is in a block.
    pub fn postings(&self, filter: PostingFilter) -> Events<paxledger_api::Posting> {
        Events(Follower::new(self.0.clone(), filter))
    }
}

/// Events in order, with no gap or repeat, across lost connections and nodes. The iterator never ends.
///
/// It yields an error when a node refuses it, or when no node has served it for the client's timeout. Asked again after
/// that, it goes on where it was.
pub struct Events<T = Event>(Follower<T>);

impl<T: 'static> Iterator for Events<T> {
    type Item = Result<T, ClientError>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(block_on(self.0.next_event()))
    }
}
