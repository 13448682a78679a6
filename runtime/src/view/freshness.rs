//! How up to date the read view is.
//!
//! This node is *level* with a validator as of time T once it has the height that the validator gave in answer to a
//! question sent at T. Only an answer counts: what a peer has said unasked may have sat in a buffer while this node
//! was paused. `sync/heights.rs` does the asking.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Height, ValidatorSet};
use tokio::sync::watch;

use super::chain::ChainView;

/// Answers are `stale` once the node has not been level with a quorum for this long.
pub const STALE_AFTER: Duration = Duration::from_secs(3);
/// How long a query waits to be sure that the node is level, before it answers 503 in place of 404.
const CONFIRMATION_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Freshness {
    me: PublicKey,
    chain: Arc<ChainView>,
    /// As of when this node was level with each peer.
    level_with: watch::Sender<BTreeMap<PublicKey, Instant>>,
    /// A query waits for answers to questions that are sent from this time on.
    wanted_since: watch::Sender<Instant>,
    is_caught_up: AtomicBool,
    network_height: AtomicU64,
    /// A block that this node waits for and its peers have pruned, or 0.
    unobtainable: AtomicU64,
}

impl Freshness {
    pub fn new(me: PublicKey, chain: Arc<ChainView>) -> Self {
        Self {
            me,
            chain,
            level_with: watch::Sender::default(),
            wanted_since: watch::Sender::new(Instant::now()),
            is_caught_up: AtomicBool::new(false),
            network_height: AtomicU64::new(0),
            unobtainable: AtomicU64::new(0),
        }
    }

    /// Whether this node was level with a quorum a moment ago.
    pub fn is_fresh(&self) -> bool {
        self.was_level_within(STALE_AFTER)
    }

    pub fn was_level_within(&self, time: Duration) -> bool {
        self.is_caught_up() && self.level_at(&self.chain.validators()).is_some_and(|at| at.elapsed() <= time)
    }

    /// Has the peers asked anew. True if the node then has every block that a quorum had when this was called.
    pub async fn confirm(&self, validators: &ValidatorSet) -> bool {
        let (since, mut changes) = (Instant::now(), self.level_with.subscribe());
        self.wanted_since.send_modify(|wanted| *wanted = since.max(*wanted));
        let confirmed =
            async { while self.level_at(validators) < Some(since) && changes.changed().await.is_ok() {} };
        tokio::time::timeout(CONFIRMATION_TIMEOUT, confirmed).await.is_ok()
    }

    /// Changes whenever a query needs the peers to be asked anew.
    pub fn wanted_since(&self) -> watch::Receiver<Instant> {
        self.wanted_since.subscribe()
    }

    pub fn note_level(&self, peer: PublicKey, asked_at: Instant) {
        self.level_with.send_modify(|level_with| _ = level_with.insert(peer, asked_at));
    }

    /// Whether consensus knows of no block that it lacks. A node that has been paused may be wrong about that.
    pub fn is_caught_up(&self) -> bool {
        self.is_caught_up.load(Ordering::Relaxed)
    }

    pub fn note_caught_up(&self, is_caught_up: bool) {
        self.is_caught_up.store(is_caught_up, Ordering::Relaxed);
    }

    /// How far the peers say that the chain has come. It is only a hint, and no answer relies on it.
    pub fn network_height(&self) -> Height {
        self.network_height.load(Ordering::Relaxed)
    }

    pub fn note_network_height(&self, height: Height) {
        self.network_height.store(height, Ordering::Relaxed);
    }

    /// Whether this node waits for that block, and no linked peer has it since they have pruned it.
    pub fn is_unobtainable(&self, height: Height) -> bool {
        self.unobtainable.load(Ordering::Relaxed) == height
    }

    pub fn note_unobtainable(&self, height: Option<Height>) {
        self.unobtainable.store(height.unwrap_or(0), Ordering::Relaxed);
    }

    /// When the node was last level with a quorum of `validators`, if it has been since it started.
    fn level_at(&self, validators: &ValidatorSet) -> Option<Instant> {
        let level_with = self.level_with.borrow();
        let time = |key| if key == &self.me { Some(Instant::now()) } else { level_with.get(key).copied() };
        let mut times: Vec<_> = validators.members().iter().filter_map(|member| time(&member.key)).collect();
        times.sort_unstable();
        Some(times[times.len().checked_sub(validators.quorum())?])
    }
}
