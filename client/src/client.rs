//! A client's settings, and its choice among its nodes. A node is identified by its index in the list of URLs.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use paxledger_crypto::Hash;
use paxledger_ledger::{Height, Pin};
use ureq::http::HeaderValue;
use ureq::tls::{PemItem, parse_pem};

use crate::cache::Cache;
use crate::error::ClientError;
use crate::transport::Transport;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a node may take to answer, on top of the wait that it was asked for.
const GRACE: Duration = Duration::from_secs(30);
/// The same, when another node can take over.
const GRACE_WITH_FAILOVER: Duration = Duration::from_secs(5);
const DEFAULT_REFERENCE_WINDOW: Duration = Duration::from_secs(40 * 24 * 3_600);
const MAX_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3_600);

/// The async form of [`Client`](crate::Client): a connection to a ledger, through one node or several.
///
/// Await its calls on a tokio runtime that has I/O and timers enabled. Clones are cheap, and share their connections.
///
/// A call goes to the node that answered last, and then to each other node until one gives a fresh answer. That a
/// transaction has failed, or will never run, is reported only with proof.
///
/// # Cancellation
///
/// Any call may be dropped at any time. A transaction that it was sending may still run; sending the same signed
/// transaction again is always safe. Requests that went to several nodes at once go on in the background, until they are
/// answered or time out.
#[derive(Clone)]
pub struct AsyncClient {
    urls: Arc<[String]>,
    current: Arc<AtomicUsize>,
    cache: Arc<Mutex<Cache>>,
    pub(crate) transport: Arc<dyn Transport>,
    pub(crate) grace: Duration,
    pub(crate) timeout: Duration,
    pub(crate) authorization: Option<HeaderValue>,
    pub(crate) genesis: Option<Hash>,
    pub(crate) pin: Option<Pin>,
    pub(crate) verifies_successes: bool,
    pub(crate) reference_window: Duration,
    pub(crate) on_stale: Option<Arc<dyn Fn(Option<Height>) + Send + Sync>>,
}

impl AsyncClient {
    /// `urls` is one URL such as `http://127.0.0.1:7200`, or several with commas between them. The scheme may be left
    /// out unless it is `https`. Nothing connects until the first call.
    #[cfg(feature = "tokio")]
    pub fn new(urls: &str) -> Self {
        Self::over(crate::tokio_transport::TokioTransport::trusting(None), urls)
    }

    pub(crate) fn over(transport: Arc<dyn Transport>, urls: &str) -> Self {
        let complete = |url: &str| {
            let url = url.trim().trim_end_matches('/').trim_end_matches("/rpc");
            if url.contains("://") { url.to_owned() } else { format!("http://{url}") }
        };
        let urls: Arc<[_]> = urls.trim().trim_matches(',').split(',').map(complete).collect();
        Self {
            grace: if urls.len() > 1 { GRACE_WITH_FAILOVER } else { GRACE },
            urls,
            current: Arc::default(),
            cache: Arc::default(),
            transport,
            timeout: DEFAULT_TIMEOUT,
            authorization: None,
            genesis: None,
            pin: None,
            verifies_successes: false,
            reference_window: DEFAULT_REFERENCE_WINDOW,
            on_stale: None,
        }
    }

    /// Sends a bearer token with each request. Fails unless the token is one word of printable ASCII.
    pub fn with_token(self, token: &str) -> Result<Self, ClientError> {
        let token = token.trim();
        let is_word = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
        let value = HeaderValue::try_from(format!("Bearer {token}")).ok().filter(|_| is_word);
        let mut value = value.ok_or(ClientError::MalformedToken)?;
        value.set_sensitive(true);
        Ok(Self { authorization: Some(value), cache: Arc::default(), ..self })
    }

    /// Trusts the TLS certificates in `pem`, in place of the public authorities. Fails if `pem` holds none.
    pub fn with_ca(self, pem: &str) -> Result<Self, ClientError> {
        let certificate = |item| match item {
            Ok(PemItem::Certificate(certificate)) => Some(certificate),
            _ => None,
        };
        let roots: Vec<_> =
            parse_pem(pem.as_bytes()).take_while(Result::is_ok).filter_map(certificate).collect();
        if roots.is_empty() {
            return Err(ClientError::NoCertificate);
        }
        Ok(Self { transport: self.transport.with_roots(&roots), ..self })
    }

    /// Sets how long a call waits for an outcome before it returns a `pending` receipt. The default is 10 s.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(MAX_TIMEOUT), ..self }
    }

    /// Says which ledger this is, so that no node has to be trusted for it. `paxledger genesis check` prints the hash.
    pub fn with_genesis_hash(self, genesis: Hash) -> Self {
        Self { genesis: Some(genesis), ..self }
    }

    /// Pins a block that you know to be genuine. A proof then counts only if it is signed by the validators in office
    /// after that block, or by later ones, so the keys of validators that had retired by then cannot forge one.
    pub fn with_trust(self, pin: Pin) -> Self {
        Self { pin: Some(pin), cache: Arc::default(), ..self }
    }

    /// Demands proof of a success too. By default a node's report of success is believed, since a false one cannot make
    /// the client pay twice.
    pub fn with_verification(self) -> Self {
        Self { verifies_successes: true, ..self }
    }

    /// Sets how far back the validators must have searched before a reference counts as unused. The default is 40 days.
    /// It matters only where they prune: they always search all that they keep.
    pub fn with_reference_window(self, window: Duration) -> Self {
        Self { reference_window: window, ..self }
    }

    /// Calls `notice` with the answer's height whenever a query returns a stale answer because no node had a fresh one.
    pub fn with_stale_notice(self, notice: impl Fn(Option<Height>) + Send + Sync + 'static) -> Self {
        Self { on_stale: Some(Arc::new(notice)), ..self }
    }

    /// The URL of the node that the next call goes to first.
    pub fn url(&self) -> &str {
        &self.urls[self.current_node()]
    }

    /// The URLs of all its nodes, in the order given, each with its scheme.
    pub fn urls(&self) -> &[String] {
        &self.urls
    }

    pub(crate) fn node_count(&self) -> usize {
        self.urls.len()
    }

    pub(crate) fn is_majority(&self, nodes: usize) -> bool {
        nodes > self.node_count() / 2
    }

    pub(crate) fn current_node(&self) -> usize {
        self.current.load(Ordering::Relaxed)
    }

    /// Every node once, starting at `first` and wrapping round.
    pub(crate) fn nodes_from(&self, first: usize) -> impl Iterator<Item = usize> + use<> {
        (first..self.urls.len()).chain(0..first)
    }

    /// Makes the node after `node` the current one, unless another caller has already moved on.
    pub(crate) fn fail_over_from(&self, node: usize) {
        let next = (node + 1) % self.urls.len();
        let _ = self.current.compare_exchange(node, next, Ordering::Relaxed, Ordering::Relaxed);
    }

    pub(crate) fn switch_to(&self, node: usize) {
        self.current.store(node, Ordering::Relaxed);
    }

    pub(crate) fn url_of(&self, node: usize) -> &str {
        &self.urls[node]
    }

    pub(crate) fn cache(&self) -> MutexGuard<'_, Cache> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A client that talks to `node` alone. It shares this one's connections and cache.
    pub(crate) fn only(&self, node: usize) -> Self {
        Self { urls: Arc::new([self.urls[node].clone()]), current: Arc::default(), ..self.clone() }
    }
}
