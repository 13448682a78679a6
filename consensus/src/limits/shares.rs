//! The sizes behind *share*: how the room in a frame is divided among the P1Bs of a P2A, and their voters.

use super::{LARGEST_FRAME_BYTES, LINK_BYTES, MAX_FORK_LINKS, MAX_REFUSAL_BYTES, MAX_VOTER_SHARE_BYTES};

/// The room in a frame that is set aside for a P2A's cut and signature, and the transport's envelope.
const ENVELOPE_BYTES: u64 = 1 << 20;

/// How the room for one P1B in a P2A is shared out.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Shares {
    /// The bytes that one voter's kept votes may take. Their exceptions count twice, since they may enter the claim
    /// too.
    pub voter_bytes: u64,
    /// How many headers of one lane's followed chain a proof may hold. These serve all voters.
    pub followed_links: u64,
    /// How many other headers it may hold under one voter's tip in one lane.
    pub fork_links: u64,
}

fn quorum_of(size: u64) -> u64 {
    size - size.saturating_sub(1) / 3
}

/// A P1B's tips, signatures and places of votes, which no voter can inflate.
fn fixed_bytes(size: u64) -> u64 {
    512 + size * (256 + 4 * size)
}

impl Shares {
    pub fn among(validators: usize) -> Self {
        let size = validators.max(1) as u64;
        let room =
            ((LARGEST_FRAME_BYTES - ENVELOPE_BYTES) / quorum_of(size)).saturating_sub(fixed_bytes(size));
        let voter_bytes = (2 * room / 3 / size).min(MAX_VOTER_SHARE_BYTES);
        let links_in_a_lane = (room / size - voter_bytes) / LINK_BYTES;
        Self {
            voter_bytes,
            followed_links: links_in_a_lane / 2,
            fork_links: (links_in_a_lane / 2 / size).min(MAX_FORK_LINKS),
        }
    }
}

/// The most that faulty validators can make of a P2A that is built from correct validators' P1Bs.
pub fn worst_proposal_bytes(validators: usize) -> u64 {
    let (size, shares) = (validators as u64, Shares::among(validators));
    let links = size * (shares.followed_links + size * shares.fork_links);
    let claim_and_proof = size * shares.voter_bytes + links * LINK_BYTES;
    // A P2A with a lock carries no proofs. A faulty claim can have filled the lock with exceptions.
    let claim_and_lock = size * shares.voter_bytes / 2 + size * size * MAX_REFUSAL_BYTES as u64;
    ENVELOPE_BYTES + quorum_of(size) * (fixed_bytes(size) + claim_and_proof.max(claim_and_lock))
}
