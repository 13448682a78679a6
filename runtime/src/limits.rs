//! The limits on a node's queues, fetches and queries. `docs/limits.md` lists them.

use std::time::Duration;

use paxledger_consensus::limits::FETCH_REPLY_BYTES;
use paxledger_ledger::{ValidatorSet, ValidatorSets};

/// Messages from one peer that wait to be checked or taken in. More are dropped, and repair makes up for them.
/// A message that is larger than half of it counts as half.
pub const MAX_INBOX_BYTES: usize = 32 << 20;
/// What a message counts on top of its size, for what is kept around it.
pub const MESSAGE_CHARGE_BYTES: usize = 1 << 10;
/// What waits for the driver. The verifiers then wait, and the network drops what it would add.
pub const MAX_DRIVER_INPUTS: usize = 4_096;
/// Places in the archiver's queue, beyond which the driver waits. A block takes one, and one more for each so many transactions.
pub const ARCHIVER_QUEUE_PLACES: usize = 20;
pub const TRANSACTIONS_IN_ONE_PLACE: usize = 1_000;
/// One peer's fetches of blocks and snapshots that wait to be served. The oldest is dropped first.
pub const MAX_WAITING_FETCHES: usize = 8;
pub const MAX_BLOCKS_IN_ANSWER: usize = 256;
/// How many times in a row a peer is sent blocks or state that it was sent before. After that it gets one such answer
/// each `REPEAT_INTERVAL`.
pub const FREE_REPEATS: u32 = 64;
pub const REPEAT_INTERVAL: Duration = Duration::from_millis(250);
/// Runs of blocks that a node remembers having sent to one peer.
pub const MAX_REMEMBERED_RUNS: usize = 16_384;
pub const THROTTLE_WARNING_INTERVAL: Duration = Duration::from_secs(60);
pub const SNAPSHOT_CHUNK_BYTES: usize = 1 << 20;
/// Room for about 30 million named accounts with three assets each.
pub const MAX_SNAPSHOT_BYTES: u64 = 4 << 30;
/// A false snapshot is found out only at its end, by when it takes several times its size in memory. So before a node
/// fetches one this large, it waits so long for more offers than there can be faulty validators, to compare sizes.
pub const LARGE_SNAPSHOT_BYTES: u64 = 256 << 20;
pub const LARGE_SNAPSHOT_WAIT: Duration = Duration::from_secs(30);
/// A node lets go of the snapshot that it offers once nobody has asked for it for this long.
pub const OFFER_IDLE_TIME: Duration = Duration::from_secs(30);
pub const MAX_OFFER_AGE: Duration = Duration::from_secs(3_600);
/// How long a peer has, at first, for each step of an answer with old blocks or a piece of a snapshot.
pub const ANSWER_TIMEOUT: Duration = Duration::from_secs(4);
pub const ANSWER_STEP_BYTES: u64 = 256 << 10;
/// A peer that sends faster than that may save up the time of at most this many steps.
pub const MAX_SAVED_STEPS: u32 = 3;
/// The speed of an answer with old blocks is remembered for this many times as long as it took.
pub const SPEED_MEMORY: u32 = 8;
/// Each stall doubles a peer's `ANSWER_TIMEOUT`, up to this many times.
pub const MAX_TIMEOUT_DOUBLINGS: u32 = 3;
/// How long a peer is not asked again after it has stalled or lacked something, and after it has lied.
pub const UNHELPFUL_PAUSE: Duration = Duration::from_secs(5);
pub const LIAR_PAUSE: Duration = Duration::from_secs(600);
/// How often a node looks whether it lacks blocks, or has a peer to ask for them.
pub const SYNC_POLL_INTERVAL: Duration = Duration::from_millis(250);
pub const PRUNING_RETRY_INTERVAL: Duration = Duration::from_secs(30);
/// How long a node waits for members with no link to it, before it takes an old block to be pruned everywhere.
pub const ABSENT_MEMBER_WAIT: Duration = Duration::from_secs(600);
/// A node that has waited this long for one block asks its peers whether they have pruned it.
pub const STUCK_AFTER: Duration = Duration::from_secs(1);
/// A backup is broken off when its reader has taken nothing for this long.
pub const BACKUP_TIMEOUT: Duration = Duration::from_secs(60);
/// How long a backup that is under way waits for cold storage to come back.
pub const BACKUP_COLD_PATIENCE: Duration = Duration::from_secs(300);
/// Queries that read the disk at one time.
pub const MAX_DISK_READERS: usize = 4;
/// How long a query waits for cold storage in all.
pub const COLD_QUERY_TIMEOUT: Duration = Duration::from_secs(10);
/// How long an answer to a peer waits for cold storage. It is short, since other peers wait for their turn.
pub const COLD_ANSWER_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a query waits for the last block to be indexed.
pub const INDEX_TIMEOUT: Duration = Duration::from_secs(10);
/// A page of transactions ends early after so many blocks, and a page of accounts after so many balances.
pub const MAX_BLOCKS_FOR_PAGE: u64 = 2_048;
pub const MAX_BALANCES_IN_PAGE: usize = 100_000;
/// An event's receipts are read and sent in pieces, of so many or of about so many stored bytes.
pub const EVENT_PIECE_RECEIPTS: usize = 256;
pub const EVENT_PIECE_BYTES: usize = 32 << 10;
/// Of one digest's anchors that the archive lacks, a query looks at so many.
pub const MAX_RECENT_ANCHORS: usize = 1_000;
/// Blocks whose times are cached. A page of an account's history may need a time for each item.
pub const BLOCK_TIMES_KEPT: u64 = 1 << 15;

/// Threads for syncing, receipt certificates and the operator's sockets, which mostly wait.
pub const BACKGROUND_THREADS: usize = 2;
pub const READY_POLL_INTERVAL: Duration = Duration::from_millis(20);
/// How long a stop waits for the network's thread, and then for the data folder to be closed.
pub const NETWORK_STOP_TIMEOUT: Duration = Duration::from_secs(1);
pub const RELEASE_TIMEOUT: Duration = Duration::from_secs(60);

/// How long a validator that has left keeps its links, from the new set's first block.
pub const DEPARTURE_TIMEOUTS: u32 = 5;
/// A node that starts this soon after that block gives those that have left the same time again.
pub const RECENT_HANDOVER: Duration = Duration::from_secs(600);
/// How often the list of peers is looked over when no block comes.
pub const MEMBERS_INTERVAL: Duration = Duration::from_secs(1);

/// The largest valid message of any validator set that the chain has had or has agreed on.
pub fn max_message_bytes(sets: &ValidatorSets) -> usize {
    let largest = |set: &ValidatorSet| {
        paxledger_consensus::limits::max_message_bytes(set, set.parameters.lane_window_bytes)
    };
    sets.all().map(largest).max().unwrap_or(0) as usize
}

/// The largest valid answer to a fetch. It may be nearly full before its last block is added, and a block holds at
/// most one window of each lane.
pub fn max_answer_bytes(sets: &ValidatorSets) -> usize {
    let largest_block =
        sets.all().map(|set| set.size() as u64 * set.parameters.lane_window_bytes).max().unwrap_or(0);
    // Each transaction gains an outcome, and the block a header and a certificate.
    (2 * FETCH_REPLY_BYTES + largest_block + largest_block / 32) as usize
}
/// A check of references ends early once the transactions that it has found take this much.
pub const MAX_FOUND_BYTES: usize = 1 << 20;
/// For all checks of references that wait for signatures.
pub const MAX_CHECK_BYTES_IN_FLIGHT: usize = 64 << 20;
/// Notices of final transactions that wait for one stream. It also remembers this many that it has sent before their block.
pub const MAX_NOTICES_QUEUED: usize = 4_096;
/// One step of the driver gives at most so many notices, and so many more for each transaction that it has made final.
pub const MAX_NOTICES_AT_ONCE: usize = 1_024;
pub const NOTICES_FOR_EACH_FINAL: usize = 16;
/// A page of postings that is narrowed by asset or registrar alone ends after looking at so many.
pub const MAX_POSTINGS_SCANNED: usize = 16_384;
/// A page of past accounts or holders ends after looking at so many.
pub const MAX_ACCOUNTS_SCANNED: usize = 8_192;
/// How many accounts are remembered to have stopped holding an asset. Listing holders from before that takes longer.
pub const FORMER_HOLDERS_KEPT: usize = 131_072;
/// How long a query about a past time waits for a block after that time, and how often it asks for one.
pub const PERIOD_TIMEOUT: Duration = Duration::from_secs(10);
pub const BLOCK_REQUEST_INTERVAL: Duration = Duration::from_secs(1);
