//! The protocol's limits. `docs/limits.md` lists them.

use paxledger_ledger::{Parameters, ValidatorSet};

use crate::BatchHeader;

pub(crate) const MAX_BATCH_TRANSACTIONS: usize = 1_024;
/// Small, so that votes do not wait behind a batch in a peer's send queue.
pub(crate) const MAX_BATCH_BYTES: u64 = 128 << 10;
/// What each batch counts against the window on top of its transactions, so that empty ones fill it too.
pub const BATCH_CHARGE_BYTES: u64 = 1 << 10;
/// An acceptor follows a lane no further once its refusals there take this much to encode.
pub(crate) const MAX_REFUSAL_BYTES: usize = 8 << 10;
/// A peer that is one block ahead may be two windows past this node's cut.
pub const HELD_WINDOWS: u64 = 2;
/// Messages are kept for this many heights past the last block.
pub const HEIGHTS_AHEAD: u64 = 3;
/// Votes that cannot be judged yet, for each voter, kind, height and lane.
pub const MAX_WAITING_VOTES: usize = 4;
/// A new batch is compared with so many others of its number, to find evidence.
pub(crate) const FORKS_COMPARED: usize = 8;
/// Peers whose heights are kept as hints of whom to ask for blocks.
pub(crate) const MAX_KNOWN_HEIGHTS: usize = 1_024;
/// An answer to a fetch stops growing once it is past this size.
pub const FETCH_REPLY_BYTES: u64 = 1 << 20;
/// The timeout doubles this often, and further only while the largest block would not fit in it.
const BACKOFF_DOUBLINGS: u32 = 4;
/// The pace at which a block is taken to be fetched, checked and run at the least.
const SLOWEST_BYTES_PER_MS: u64 = 1 << 10;
/// Repair ticks in one `view_timeout_ms`, in a small set.
pub const TICKS_PER_TIMEOUT: u64 = 20;
/// A P1B or P2A that is sent again sits out a tick for each so many of its bytes.
pub(crate) const RESENT_BYTES_PER_TICK: usize = 8 << 10;
/// In ticks of a small set. One lost P1B and one lost P2A must not use up the timeout.
pub(crate) const LONGEST_RESEND_PAUSE_TICKS: u64 = 6;
/// An idle node skips all but one of this many ticks.
pub(crate) const IDLE_TICKS: u64 = 10;

/// Frames stop following the worst case here, which covers ten validators with the default window.
pub const LARGEST_FRAME_BYTES: u64 = 256 << 20;

/// What a tick brings to each node grows with the square of the validators, so larger sets tick less often.
pub(crate) fn tick_stretch(validators: &ValidatorSet) -> u64 {
    (1 + validators.size() as u64 / 8).min(3)
}

/// With a fixed cap, governance could choose a short timeout and a wide window, and no full block would ever be decided.
pub(crate) fn max_doublings(validators: &ValidatorSet) -> u32 {
    let Parameters { view_timeout_ms, lane_window_bytes, .. } = validators.parameters;
    let needed_ms = validators.size() as u64 * lane_window_bytes / SLOWEST_BYTES_PER_MS;
    needed_ms.div_ceil(view_timeout_ms.max(1)).next_power_of_two().ilog2().max(BACKOFF_DOUBLINGS)
}

/// No counted vote is more batches than this past the cut.
pub(crate) fn max_links(window: u64) -> u64 {
    HELD_WINDOWS * window / BATCH_CHARGE_BYTES
}

/// The most that faulty validators can make of a correct one's proof: each vote differs from lane
/// to lane and is full of refusals, and in their own lanes each voter is on a fork of its own.
pub(crate) fn max_proof_bytes(validators: &ValidatorSet, window: u64) -> u64 {
    let (size, faults) = (validators.size() as u64, validators.tolerated_faults() as u64);
    let vote_bytes = 128 + size * (64 + MAX_REFUSAL_BYTES as u64);
    size * size * vote_bytes + (size + faults * size) * max_links(window) * size_of::<BatchHeader>() as u64
}

/// The largest message, which is a P2A: a quorum of proofs, each with a claim and a lock.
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
    fn the_timeout_can_grow_until_the_largest_block_fits() {
        let doublings = |view_timeout_ms, lane_window_bytes| {
            let members = (0..4).map(|n| Member { name: n.to_string(), key: PublicKey([n; 32]) }).collect();
            let parameters = Parameters { view_timeout_ms, lane_window_bytes, ..Parameters::default() };
            ValidatorSets::founded_by(members, parameters).map(|sets| max_doublings(sets.newest()))
        };
        assert_eq!((doublings(2_000, 4 << 20), doublings(100, 16 << 20)), (Some(4), Some(10)));
    }
}
