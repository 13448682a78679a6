//! The protocol's limits, and the message sizes that follow from them. `docs/limits.md` lists them.

mod shares;

use paxledger_ledger::{Parameters, ValidatorSet};

pub(crate) use self::shares::Shares;
pub use self::shares::worst_proposal_bytes;

pub(crate) const MAX_BATCH_TRANSACTIONS: usize = 1_024;
/// The most bytes of transactions in a batch. It is small, so that votes do not wait behind a batch in a peer's
/// send queue.
pub(crate) const MAX_BATCH_BYTES: u64 = 128 << 10;
/// What each batch counts against the window on top of its transactions, so that empty ones fill it too.
pub const BATCH_CHARGE_BYTES: u64 = 1 << 10;
/// What one batch header counts in a proof. It is a little more than the header takes to encode.
pub(crate) const LINK_BYTES: u64 = 88;
/// An acceptor follows a lane no further once its refusals there take this much to encode.
pub(crate) const MAX_REFUSAL_BYTES: usize = 8 << 10;
/// How many windows of a lane a node holds past its last cut. A peer that is one block ahead may vote that far out.
pub const HELD_WINDOWS: u64 = 2;
/// Messages are kept for this many heights past the last block.
pub const HEIGHTS_AHEAD: u64 = 3;
/// How many votes may wait for a missing batch or block, for each voter, kind, height and lane.
pub const MAX_WAITING_VOTES: usize = 4;
/// A new batch is compared with so many others of its number, to find evidence.
pub(crate) const FORKS_COMPARED: usize = 8;
/// How many peers' heights are kept, as hints of whom to ask for blocks.
pub(crate) const MAX_KNOWN_HEIGHTS: usize = 1_024;
/// An answer to a fetch stops growing once it is past this size.
pub const FETCH_REPLY_BYTES: u64 = 1 << 20;
/// The timeout doubles this often, and further only while the largest block would not fit in it.
const BACKOFF_DOUBLINGS: u32 = 4;
/// The slowest rate at which a node is assumed to fetch, check and execute a block.
const SLOWEST_BYTES_PER_MS: u64 = 1 << 10;
/// How often a busy node runs *repair* in one `view_timeout_ms`, with fewer than 8 validators.
pub const TICKS_PER_TIMEOUT: u64 = 20;
/// The pause before a P1B or P2A is sent again grows by one tick for each this many of its bytes.
pub(crate) const RESENT_BYTES_PER_TICK: usize = 8 << 10;
/// The cap on that pause, in ticks of a small set. One lost P1B and one lost P2A must not use up the timeout.
pub(crate) const LONGEST_RESEND_PAUSE_TICKS: u64 = 6;
/// An idle node skips all but one of this many ticks.
pub(crate) const IDLE_TICKS: u64 = 10;

/// An acceptor votes for no new block whose time is further ahead of its clock than this.
pub const MAX_CLOCK_LEAD_MS: u64 = 60_000;
/// A validator's slow clock is remembered for so many times `view_timeout_ms` after it would have refused a block.
pub(crate) const LAGGARD_TIMEOUTS: u64 = 300;
/// *term*: a leader is suspected once its blocks' delays add up to this many times `view_timeout_ms`.
pub const SHORT_TERM_TIMEOUTS: u64 = 4;
/// The same limit once f+1 leaders have been slow, which shows that the network itself is.
pub(crate) const LONG_TERM_TIMEOUTS: u64 = 150;
/// *term*: one millisecond of a leader's delays is forgiven in every this many, so that rare slow blocks never add
/// up.
pub const OVERRUN_DRAIN: u64 = 16;
/// The most that one voter's votes take up of a P1B. Sets of more than 31 validators get less.
pub const MAX_VOTER_SHARE_BYTES: u64 = 256 << 10;
/// A VERIFY is not counted in a lane where its tip is more batches than this off the followed chain.
/// Sets of more than 18 validators get fewer.
pub const MAX_FORK_LINKS: u64 = 256;

/// No message between nodes is larger.
pub const LARGEST_FRAME_BYTES: u64 = 256 << 20;

/// Why a validator set and its window are not safe: something may be too large for [`LARGEST_FRAME_BYTES`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Oversize {
    /// The set has so many validators that [`worst_proposal_bytes`] is past the frame.
    #[error(
        "with {0} validators, faulty ones can make a block proposal too large to send, which stops the \
         ledger for good; use at most {most} validators",
        most = (1..).take_while(|size| worst_proposal_bytes(*size) <= LARGEST_FRAME_BYTES).count()
    )]
    Proposal(usize),
    /// The set has this many validators, and a block that takes a whole window of each lane is past the frame.
    #[error(
        "with {0} validators and this window, a full block is too large for one message, so a node that \
         misses one may not catch up; set lane_window_bytes to at most {most}",
        most = widest_window(*.0)
    )]
    Block(usize),
}

/// The largest window whose full block fits in a frame. It allows for the outcome that each transaction gains in a
/// block, and for earlier blocks in the same answer.
fn widest_window(validators: usize) -> u64 {
    (LARGEST_FRAME_BYTES - 2 * FETCH_REPLY_BYTES) * 32 / 33 / validators.max(1) as u64
}

/// What is unsafe about this many validators with `window` as their `lane_window_bytes`. Empty if nothing is.
pub fn oversizes(validators: usize, window: u64) -> Vec<Oversize> {
    let proposal = worst_proposal_bytes(validators) > LARGEST_FRAME_BYTES;
    let block = window > widest_window(validators);
    let found =
        [proposal.then_some(Oversize::Proposal(validators)), block.then_some(Oversize::Block(validators))];
    found.into_iter().flatten().collect()
}

/// A block that is decided this soon after the seal is not held against its leader.
pub(crate) fn prompt_block_ms(validators: &ValidatorSet) -> u64 {
    validators.parameters.view_timeout_ms / 4
}

/// By how much a busy node's repair ticks are lengthened. The traffic of a tick grows with the square of the
/// validators, so larger sets tick less often.
pub(crate) fn tick_stretch(validators: &ValidatorSet) -> u64 {
    (1 + validators.size() as u64 / 8).min(3)
}

/// How often the timeout may double. With a fixed cap, governance could choose a short timeout and a wide window,
/// and no full block would ever be decided.
pub(crate) fn max_doublings(validators: &ValidatorSet) -> u32 {
    let Parameters { view_timeout_ms, lane_window_bytes, .. } = validators.parameters;
    let needed_ms = validators.size() as u64 * lane_window_bytes / SLOWEST_BYTES_PER_MS;
    needed_ms.div_ceil(view_timeout_ms.max(1)).next_power_of_two().ilog2().max(BACKOFF_DOUBLINGS)
}

/// No counted vote is more batches than this past the cut.
pub(crate) fn max_links(window: u64) -> u64 {
    HELD_WINDOWS * window / BATCH_CHARGE_BYTES
}

/// The largest proof that a leader accepts in a P1B. It is the most that faulty voters can make of a correct
/// validator's, if that one's release lacks *share*: each vote differs from lane to lane and is full of refusals,
/// and in the faulty lanes each voter is on a fork of its own.
pub(crate) fn max_proof_bytes(validators: &ValidatorSet, window: u64) -> u64 {
    let (size, faults) = (validators.size() as u64, validators.tolerated_faults() as u64);
    let vote_bytes = 128 + size * (64 + MAX_REFUSAL_BYTES as u64);
    size * size * vote_bytes + (size + faults * size) * max_links(window) * LINK_BYTES
}

/// The size of the largest message that the transport must accept for this set and `lane_window_bytes`. That is a
/// P2A: a quorum of proofs, each with a claim and a lock.
pub fn max_message_bytes(validators: &ValidatorSet, window: u64) -> u64 {
    let size = validators.size() as u64;
    let promise_bytes = 3 * size * size * MAX_REFUSAL_BYTES as u64;
    let proposal_bytes = validators.quorum() as u64 * (max_proof_bytes(validators, window) + promise_bytes);
    // The floor is for batches and forwarded transactions.
    proposal_bytes.clamp(2 * FETCH_REPLY_BYTES, LARGEST_FRAME_BYTES)
}

#[cfg(test)]
mod tests {
    use paxledger_crypto::PublicKey;
    use paxledger_ledger::{Member, ValidatorSets};

    use super::*;

    #[test]
    fn the_default_window_is_safe_for_up_to_31_validators() {
        let window = Parameters::default().lane_window_bytes;
        assert!((1..=31).all(|size| oversizes(size, window).is_empty()));
        assert!((32..=64).all(|size| oversizes(size, window).contains(&Oversize::Proposal(size))));
        assert!(Oversize::Proposal(32).to_string().ends_with("at most 31 validators"));
    }

    #[test]
    fn a_window_is_unsafe_once_a_full_block_is_past_the_frame() {
        assert_eq!((oversizes(15, 16 << 20), oversizes(16, 16 << 20)), (vec![], vec![Oversize::Block(16)]));
    }

    #[test]
    fn the_timeout_can_grow_until_the_largest_block_fits() {
        let doublings = |view_timeout_ms, lane_window_bytes| {
            let members = (0..4).map(|n| Member { name: n.to_string(), key: PublicKey([n; 32]) }).collect();
            let parameters = Parameters { view_timeout_ms, lane_window_bytes, ..Parameters::default() };
            ValidatorSets::founded_by(members, parameters).map(|sets| max_doublings(sets.newest()))
        };
        assert_eq!((doublings(2_000, 4 << 20), doublings(100, 16 << 20)), (Some(4), Some(10)));
    }
}
