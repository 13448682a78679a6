//! Whether the node is ready, and telling the log when that changes.

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use paxledger_api::Role;
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Height, Snapshot};

use super::{DiskUsage, Telemetry};
use crate::clock::Clock;
use crate::peers::{Links, role_of};
use crate::sync::too_far_behind;
use crate::upgrade;
use crate::view::{ChainView, Freshness};

const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// The node is not ready once one write to its disk, or one step of consensus, has taken this long.
const LONGEST_STALL: Duration = Duration::from_secs(6);
/// The node is not ready once it has not been level with a quorum for this long.
const UNREADY_AFTER: Duration = Duration::from_secs(6);

/// Why a node is not fit to take transactions and queries. Its text names the cause, and the cure if there is one.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct NotReady {
    /// What a program can act on. If several things are wrong, it is the first in the order of [`NotReadyKind`].
    pub kind: NotReadyKind,
    message: String,
}

/// The kinds of [`NotReady`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum NotReadyKind {
    /// The node is stopping, or has stopped.
    Stopped,
    /// A write to the disk, or a step of consensus, has not returned for several seconds.
    Stalled,
    /// The ledger no longer lists this node.
    Removed,
    /// The next block runs by rules that this release does not know.
    NeedsUpgrade,
    /// The node has links to fewer validators than make a quorum.
    NoQuorum,
    /// This validator has just started or has lost data, and does not vote yet.
    NotVoting,
    /// The node is catching up, or has not been able to confirm lately that it need not.
    Behind,
    /// Older blocks are damaged, or have yet to be fetched after a start from a snapshot.
    MissingBlocks,
    /// This machine's clock has jumped, or is far from most validators'.
    WrongClock,
}

impl fmt::Display for NotReady {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for NotReady {}

pub struct Health {
    pub me: PublicKey,
    pub chain: Arc<ChainView>,
    pub freshness: Arc<Freshness>,
    pub links: Arc<Links>,
    pub telemetry: Arc<Telemetry>,
    pub disk: Arc<DiskUsage>,
    pub clock: Clock,
}

impl Health {
    pub fn check(&self) -> Result<(), NotReady> {
        let last = self.chain.last();
        let unless =
            |kind, cause: Option<String>| cause.map_or(Ok(()), |message| Err(NotReady { kind, message }));
        unless(
            NotReadyKind::Stopped,
            self.chain.stop.is_cancelled().then(|| "this node is stopping".to_owned()),
        )?;
        // A stall comes next, since all else that the node knows of itself is then out of date.
        unless(NotReadyKind::Stalled, self.stall())?;
        unless(NotReadyKind::Removed, self.removal(&last))?;
        unless(NotReadyKind::NeedsUpgrade, upgrade::obstacle(&last))?;
        unless(NotReadyKind::NoQuorum, self.lack_of_quorum(&last))?;
        let (silence, lag) = (self.telemetry.consensus.lock().why_not_voting(), self.lag(last.header.height));
        let with_lag = |silence| lag.iter().fold(silence, |silence, lag| format!("{silence}; {lag}"));
        unless(NotReadyKind::NotVoting, silence.map(with_lag))?;
        unless(NotReadyKind::Behind, lag)?;
        unless(NotReadyKind::MissingBlocks, self.missing_blocks(&last))?;
        unless(NotReadyKind::WrongClock, self.clock.fault())
    }

    /// Logs each change that lasts for two checks in a row, which leaves out a start and a passing hitch.
    pub async fn log_changes(self: Arc<Self>) -> Infallible {
        let (mut seen, mut logged) = (None, None);
        loop {
            tokio::time::sleep(CHECK_INTERVAL).await;
            let cause = self.check().err();
            let kind = cause.as_ref().map(|cause| cause.kind);
            if std::mem::replace(&mut seen, kind) == kind && std::mem::replace(&mut logged, kind) != kind {
                match cause {
                    Some(cause) => tracing::warn!("not ready: {cause}"),
                    None => tracing::info!("ready"),
                }
            }
        }
    }

    fn stall(&self) -> Option<String> {
        let (metrics, due_ms) = (&self.telemetry.metrics, self.telemetry.consensus.lock().next_step_ms);
        let overdue = Duration::from_millis(self.clock.now().steady_ms.saturating_sub(due_ms));
        let waits = [
            (metrics.journal_sync.running_for(), "its disk, to sync the journal"),
            (metrics.block_store.running_for(), "its disk, to store a block"),
            (metrics.state_save.running_for(), "its disk, to save the state"),
            (Some(overdue), "a step of consensus"),
        ];
        waits.into_iter().find_map(|(waited, what)| {
            let seconds = waited.filter(|waited| *waited >= LONGEST_STALL)?.as_secs();
            Some(format!("this node has waited {seconds} s for {what}"))
        })
    }

    fn removal(&self, last: &Snapshot) -> Option<String> {
        let was_member = last.state.registry().member(&self.me).is_some();
        (was_member && role_of(&self.me, last) == Role::Unlisted).then(|| {
            format!("as of block {}, this node has been removed from the ledger", last.header.height)
        })
    }

    fn lack_of_quorum(&self, last: &Snapshot) -> Option<String> {
        let (in_touch, needed) = (self.links.in_touch(last.validators()), last.validators().quorum());
        (in_touch < needed)
            .then(|| format!("this node is in touch with {in_touch} validators, and a quorum is {needed}"))
    }

    fn lag(&self, height: Height) -> Option<String> {
        let target = self.freshness.network_height();
        (!self.freshness.was_level_within(UNREADY_AFTER)).then(|| match self.freshness.is_caught_up() {
            _ if self.freshness.is_unobtainable(height + 1) => too_far_behind(height + 1),
            _ if target > height => format!("this node is catching up, and is at block {height} of {target}"),
            true => "this node has not heard lately from a quorum that it is level with them".to_owned(),
            false => "this node is catching up".to_owned(),
        })
    }

    fn missing_blocks(&self, last: &Snapshot) -> Option<String> {
        let missing = self.chain.archive.missing();
        let cure = match last.validators().size() + last.state.registry().observers.len() {
            1 => "has no peer to fetch from; stop it, and run `paxledger repair` with --backup",
            _ if missing.runs().any(|run| self.freshness.is_unobtainable(*run.end())) => {
                "its peers have pruned them; connect it to a node that keeps more, or give it a --retain that leaves them out"
            }
            _ => "is fetching from its peers",
        };
        (!missing.is_empty()).then(|| format!("this node lacks {missing}, and {cure}"))
    }
}
