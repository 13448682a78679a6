//! *spare*: a peer that lags is not sent what it cannot use yet. It would get each transaction twice,
//! in a batch and again in a block, and could catch up only on a link of twice the ledger's rate.

use paxledger_crypto::PublicKey;
use paxledger_ledger::Height;

use super::limits::LAG_TIMEOUTS;
use crate::{Consensus, Message, Rule};

/// Kept for a peer whose last status was behind this node. A status is always a little old, so the peer counts as
/// lagging only if it is slow to reach a target.
#[derive(Clone, Copy)]
pub(super) struct Lag {
    /// This node's height at `since_ms`.
    target: Height,
    since_ms: u64,
    /// The peer has taken more than a timeout for this target, or did for the one before.
    is_lagging: bool,
    last_status_ms: u64,
}

impl Consensus {
    /// The peers that the host should leave out when it sends `message` to all, because they are too far behind to
    /// use it.
    pub fn peers_to_spare(&self, message: &Message) -> impl Iterator<Item = PublicKey> {
        let needs_the_last_block = matches!(
            message,
            Message::Batch(_)
                | Message::FastVote(_)
                | Message::Prepare(_)
                | Message::Proposal(_)
                | Message::BlockVote(_)
                | Message::Commit(_)
        );
        // A status is not relayed, so a peer that has lost its link could never say that it has caught up.
        let oldest_ms =
            self.now.steady_ms.saturating_sub(LAG_TIMEOUTS * self.validators.parameters.view_timeout_ms);
        let is_spared =
            move |lag: &Lag| needs_the_last_block && lag.is_lagging && lag.last_status_ms >= oldest_ms;
        self.repair.lags.iter().filter(move |(_, lag)| is_spared(lag)).map(|(peer, _)| *peer)
    }

    pub(super) fn note_lag(&mut self, peer: PublicKey, height: Height) {
        if height >= self.height {
            self.repair.lags.remove(&peer);
            return;
        }
        let now_ms = self.now.steady_ms;
        let fresh = Lag { target: self.height, since_ms: now_ms, is_lagging: false, last_status_ms: now_ms };
        let lag = self.repair.lags.entry(peer).or_insert(fresh);
        let is_late = now_ms.saturating_sub(lag.since_ms) > self.validators.parameters.view_timeout_ms;
        lag.last_status_ms = now_ms;
        if height >= lag.target {
            *lag = fresh;
        }
        if is_late {
            lag.is_lagging = true;
            self.rules.hit(Rule::SpareLaggingPeer);
        }
    }
}
