//! The network's limits. `docs/limits.md` lists them.

use std::time::Duration;

pub const MAX_REQUEST_BYTES: usize = 256;
/// For each peer, and counted in messages, since gossipsub has no limit in bytes.
pub const MAX_QUEUED_MESSAGES: usize = 1_024;
pub const MAX_FETCHES_PER_PEER: usize = 16;
pub const MAX_ADDRESSES_PER_NODE: usize = 16;
pub const MAX_ADDRESS_BYTES: usize = 300;
pub const MAX_HANDSHAKES: u32 = 256;
pub const FETCH_TIMEOUT: Duration = Duration::from_secs(30);
pub const DIAL_TIMEOUT: Duration = Duration::from_secs(3);
pub const FIRST_REDIAL: Duration = Duration::from_millis(100);
pub const LONGEST_REDIAL: Duration = Duration::from_secs(2);
pub const HEARTBEAT: Duration = Duration::from_secs(2);
/// Gossipsub can turn itself off for a connection without a word, so a silent peer is dialled afresh.
pub const LONGEST_SILENCE: Duration = Duration::from_secs(10);
/// Gossipsub sends its topics once. If the other end refused that connection, only a new one helps.
pub const LONGEST_WAIT_FOR_TOPICS: Duration = Duration::from_secs(2);
pub const MAX_RELAYED_MESSAGE_BYTES: usize = 1 << 20;
/// What a node passes on for each validator between two heartbeats.
pub const RELAY_BYTES_PER_HEARTBEAT: usize = 32 << 20;
