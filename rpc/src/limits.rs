//! The API's limits. `docs/limits.md` lists them.

use std::time::Duration;

pub const MAX_BODY_BYTES: usize = 32 << 20;
/// Of all requests that are being read or answered.
pub const MAX_BODY_BYTES_IN_FLIGHT: usize = 256 << 20;
/// Of all large answers that their clients have yet to read.
pub const MAX_ANSWER_BYTES_IN_FLIGHT: usize = 256 << 20;
pub const MAX_HEADER_BYTES: usize = 64 << 10;
pub const MAX_CONNECTIONS: usize = 8_192;
pub const MAX_TRANSACTIONS_IN_REQUEST: usize = 10_000;
pub const MAX_CALLS_IN_BATCH: usize = 1_000;
pub const MAX_BATCH_ANSWER_BYTES: usize = 64 << 20;
pub const MAX_PAGE_ITEMS: usize = 1_000;
pub const DEFAULT_PAGE_ITEMS: usize = 100;
pub const DEFAULT_WAIT: Duration = Duration::from_secs(10);
/// A longer `timeout_ms` is cut to this.
pub const LONGEST_WAIT: Duration = Duration::from_secs(300);
/// It also ends a connection that is idle for this long.
pub const HEADER_TIMEOUT: Duration = Duration::from_secs(60);
/// For a request's body to arrive, and for a client to take more of its answer.
pub const BODY_TIMEOUT: Duration = Duration::from_secs(60);
/// Requests that are still unanswered this long after a stop are cut off.
pub const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);
