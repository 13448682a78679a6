//! The protocol's limits. `docs/limits.md` lists them.

pub const MAX_BATCH_TRANSACTIONS: usize = 1_024;
/// Small, so that votes do not wait behind a batch in a peer's send queue.
pub const MAX_BATCH_BYTES: u64 = 128 << 10;
/// What each batch counts against the window on top of its transactions, so that empty ones fill it too.
pub const BATCH_CHARGE_BYTES: u64 = 1 << 10;
/// An acceptor follows a lane no further once its refusals there take this much to encode.
pub const MAX_REFUSAL_BYTES: usize = 8 << 10;
/// A peer that is one block ahead may be two windows past this node's cut.
pub const HELD_WINDOWS: u64 = 2;
/// Messages are kept for this many heights past the last block.
pub const HEIGHTS_AHEAD: u64 = 3;
/// Votes that cannot be judged yet, for each voter, kind, height and lane.
pub const MAX_WAITING_VOTES: usize = 4;
/// An answer to a fetch stops growing once it is past this size.
pub const FETCH_REPLY_BYTES: u64 = 1 << 20;
/// The timeout is at most 2 to this power times `view_timeout_ms`.
pub const MAX_BACKOFF_DOUBLINGS: u32 = 4;
/// Repair ticks in one `view_timeout_ms`.
pub const TICKS_PER_TIMEOUT: u64 = 20;
/// An idle node skips all but one of this many ticks.
pub const IDLE_TICKS: u64 = 10;
