//! The API's limits. `docs/limits.md` lists them.

use std::time::Duration;

pub(crate) const MAX_BODY_BYTES: usize = 32 << 20;
/// Of all requests that are being read or parsed.
pub(crate) const MAX_BODY_BYTES_IN_FLIGHT: usize = 256 << 20;
/// What requests keep while they wait for outcomes. Past it, they are answered without the wait.
pub(crate) const MAX_WAITING_BYTES: usize = 256 << 20;
/// What a transaction or a JSON-RPC call counts on top of its size, for what is kept around it.
pub const ITEM_CHARGE_BYTES: usize = 512;
/// So much of each request counts against no budget. The number of connections bounds it.
pub(crate) const UNCHARGED_BYTES: usize = 16 << 10;
/// Of all large answers that are being put together, or that their clients have yet to read.
pub(crate) const MAX_ANSWER_BYTES_IN_FLIGHT: usize = 256 << 20;
pub(crate) const MAX_HEADER_BYTES: usize = 64 << 10;
pub const MAX_CONNECTIONS: usize = 8_192;
pub(crate) const MIN_TOKEN_BYTES: usize = 16;
pub(crate) const MAX_TOKEN_BYTES: usize = 512;
pub(crate) const MAX_TRANSACTIONS_IN_REQUEST: usize = 10_000;
pub(crate) const MAX_CALLS_IN_BATCH: usize = 1_000;
pub(crate) const MAX_BATCH_ANSWER_BYTES: usize = 64 << 20;
pub(crate) const DEFAULT_WAIT: Duration = Duration::from_secs(10);
/// A longer `timeout_ms` is cut to this.
pub(crate) const LONGEST_WAIT: Duration = Duration::from_secs(300);
pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// It also ends a connection that is idle for this long.
pub(crate) const HEADER_TIMEOUT: Duration = Duration::from_secs(60);
/// For a request's body to arrive, and for a client to take more of its answer.
pub(crate) const BODY_TIMEOUT: Duration = Duration::from_secs(60);
/// Requests that are still unanswered this long after a stop are cut off.
pub(crate) const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);
/// One caller may have half of them.
pub const MAX_EVENT_STREAMS: usize = 1_024;
pub(crate) const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(10);
/// Lists and proofs that are worked on at one time. More wait their turn.
pub(crate) const MAX_HEAVY_QUERIES: usize = 2;
