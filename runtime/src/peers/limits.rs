//! What a peer may send before it is throttled. `docs/limits.md` lists them.
//!
//! A correct node repeats itself and fetches on its repair ticks, however high the load, so the
//! allowances count in ticks.

use std::time::Duration;

pub const INVALID_MESSAGES_PER_SECOND: f64 = 1.0;
/// An invalid message counts once more for each so many of its bytes.
pub const INVALID_MESSAGE_BYTES: usize = 64 << 10;
/// A correct node sends one.
pub const HELLOS_PER_TICK: f64 = 4.0;
/// A correct node sends about ten, and answers that it has given before.
pub const REPEATS_PER_TICK: f64 = 64.0;
pub const FETCHES_PER_TICK: f64 = 16.0;
/// Allowances follow the ticks no lower than this.
pub const FEWEST_TICKS_PER_SECOND: f64 = 10.0;
/// So much of an allowance can be saved up. It covers what piles up before a silent link is dropped.
pub const BURST: Duration = Duration::from_secs(15);
/// Between one and two times this many of a peer's messages are remembered, to know a repeat.
pub const REMEMBERED_MESSAGES: usize = 1_024;
pub const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);
