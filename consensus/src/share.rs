//! *share*: each voter's VERIFYs may take up only so much of a proof, so that a P2A fits in a frame.
//!
//! The limit applies before a vote is counted. To leave a vote uncounted is as safe as to lose it,
//! whereas a claim, once counted, can never be cut down.

use crate::lane::Path;
use crate::limits::Shares;
use crate::message::Vote;
use crate::{LaneSet, Phase};

/// What is left of a voter's share at one height, while one of its votes is counted lane by lane.
pub(crate) struct ShareBudget {
    /// `None` for a P2B, which is in no proof.
    shares: Option<Shares>,
    used_bytes: u64,
    /// The size of the vote, until some lane keeps it.
    unpaid_bytes: u64,
}

fn exception_bytes(lane: &LaneSet) -> u64 {
    lane.except.encoded_bytes() as u64
}

fn vote_bytes(vote: &Vote) -> u64 {
    128 + vote.statement.positions.iter().map(|lane| 44 + exception_bytes(lane)).sum::<u64>()
}

impl ShareBudget {
    /// `kept` gives, for each lane in turn, the vote of the same signer that is counted there now.
    pub fn for_vote<'a>(
        vote: &'a Vote,
        kept: impl Iterator<Item = Option<&'a Vote>>,
        shares: Shares,
    ) -> Self {
        if vote.statement.phase == Phase::P2b {
            return Self { shares: None, used_bytes: 0, unpaid_bytes: 0 };
        }
        let (mut distinct, mut used_bytes) = (Vec::new(), 0);
        for (lane, kept) in kept.enumerate() {
            let Some(kept) = kept else { continue };
            used_bytes += exception_bytes(&kept.statement.positions[lane]);
            if !distinct.contains(&kept) {
                used_bytes += vote_bytes(kept);
                distinct.push(kept);
            }
        }
        let unpaid_bytes = if distinct.contains(&vote) { 0 } else { vote_bytes(vote) };
        Self { shares: Some(shares), used_bytes, unpaid_bytes }
    }

    /// Charges for keeping `new` in place of `old` in one lane. False, with nothing charged, if that would pass the
    /// voter's share. `path` leads from batch `base` to the tip of `new`.
    pub fn take(&mut self, old: Option<&LaneSet>, new: &LaneSet, path: &Path, base: u64) -> bool {
        let Some(shares) = self.shares else { return true };
        let forked = path.fork.len() as u64;
        let own_links = forked + (path.number() - forked - base).saturating_sub(shares.followed_links);
        let bytes =
            self.used_bytes + self.unpaid_bytes + exception_bytes(new) - old.map_or(0, exception_bytes);
        let fits = bytes <= shares.voter_bytes && own_links <= shares.fork_links;
        if fits {
            (self.used_bytes, self.unpaid_bytes) = (bytes, 0);
        }
        fits
    }
}
