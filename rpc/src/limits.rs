//! The API's limits. `docs/limits.md` lists them.

use std::time::Duration;

pub use paxledger_api::service::limits::ITEM_CHARGE_BYTES;
pub(crate) use paxledger_api::service::limits::{
    DEFAULT_WAIT, LONGEST_WAIT, MAX_TRANSACTIONS_IN_REQUEST, UNCHARGED_BYTES,
};

pub(crate) const MAX_BODY_BYTES: usize = 32 << 20;
/// The total for all request bodies that are being read or parsed.
pub(crate) const MAX_BODY_BYTES_IN_FLIGHT: usize = 256 << 20;
/// The total that requests may keep while they wait for outcomes. Past it, they are answered without waiting.
pub(crate) const MAX_WAITING_BYTES: usize = 256 << 20;
/// The total for all large answers that are being put together, or that their clients have yet to read.
pub(crate) const MAX_ANSWER_BYTES_IN_FLIGHT: usize = 256 << 20;
pub(crate) const MAX_HEADER_BYTES: usize = 64 << 10;
/// The default for [`Access::max_connections`](crate::Access::max_connections).
pub const MAX_CONNECTIONS: usize = 8_192;
pub(crate) const MIN_TOKEN_BYTES: usize = 16;
pub(crate) const MAX_TOKEN_BYTES: usize = 512;
pub(crate) const MAX_CALLS_IN_BATCH: usize = 1_000;
pub(crate) const MAX_BATCH_ANSWER_BYTES: usize = 64 << 20;
pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// For a request's headers to arrive. It also ends a connection that is idle for this long.
pub(crate) const HEADER_TIMEOUT: Duration = Duration::from_secs(60);
/// For a request's body to arrive, and for a client to take more of its answer.
pub(crate) const BODY_TIMEOUT: Duration = Duration::from_secs(60);
/// Requests that are still query this long after a stop are cut off.
pub(crate) const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);
/// How many event streams may be open at once. One caller may have at most half of them.
pub const MAX_EVENT_STREAMS: usize = 1_024;
pub(crate) const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(10);
/// How often a quiet stream tells its client how far it has come.
pub(crate) const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);
