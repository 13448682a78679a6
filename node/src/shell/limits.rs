//! The limits on the queues between a node's threads. `docs/limits.md` lists them.

use paxledger_consensus::limits::FETCH_REPLY_BYTES;
use paxledger_ledger::Registry;

/// Messages from one peer that wait to be checked or taken in. More are dropped, and repair makes up for them.
/// It is raised to fit the largest message.
pub const MAX_INBOX_BYTES: usize = 32 << 20;
pub const MESSAGE_CHARGE_BYTES: usize = 1 << 10;
/// Submissions that wait for their signatures to be checked. More are answered with 503.
pub const MAX_UNCHECKED_TRANSACTIONS: usize = 100_000;
/// How many signatures are checked at once. The cost of each stops falling about here.
pub const SIGNATURES_IN_ONE_CHECK: usize = 1_024;
pub const MAX_DRIVER_INPUTS: usize = 4_096;
pub const MAX_NETWORK_COMMANDS: usize = 16_384;
/// The driver waits for the archiver beyond this.
pub const MAX_UNARCHIVED_BLOCKS: usize = 8;
/// The state is saved once a start would have to replay about this many transactions.
pub const MAX_REPLAY_COST: usize = 100_000;
/// What a block costs to replay beside its transactions.
pub const BLOCK_REPLAY_COST: usize = 20;
/// Peers' fetches that wait to be served.
pub const MAX_WAITING_FETCHES: usize = 64;
pub const MAX_BLOCKS_IN_ANSWER: usize = 256;
/// Queries that read the disk at one time.
pub const MAX_DISK_READERS: usize = 4;
pub const HTTP_BACKLOG: u32 = 4_096;

pub fn max_message_bytes(registry: &Registry) -> usize {
    paxledger_consensus::limits::max_message_bytes(
        &registry.validators,
        registry.parameters.lane_window_bytes,
    ) as usize
}

/// An answer is nearly full before its last block, which holds at most a window of each lane.
pub fn max_answer_bytes(registry: &Registry) -> usize {
    let largest_block = registry.validators.size() as u64 * registry.parameters.lane_window_bytes;
    // Each transaction gains an outcome, and the block a header and a certificate.
    (2 * FETCH_REPLY_BYTES + largest_block + largest_block / 32) as usize
}
