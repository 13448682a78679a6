//! The limits of fetching. `docs/limits.md` lists them.

use std::ops::RangeInclusive;

use crate::limits::FETCH_REPLY_BYTES;

/// A period, in which the pace of an answer is judged, is `view_timeout_ms` within these bounds.
pub(super) const PERIOD_MS: RangeInclusive<u64> = 500..=2_000;
/// An answer that has been arriving for so many periods is compared with another peer's, for one period.
pub(super) const PERIODS_BETWEEN_TRIALS: u64 = 8;
/// A second answer goes on only while it arrives this many times as fast as the first.
pub(super) const PACE_TO_BEAT: u64 = 2;
/// The least time for a peer to begin its answer. Blocks come from its disk.
pub(super) const BATCH_PATIENCE_TICKS: u64 = 2;
pub(super) const BLOCK_PATIENCE_TICKS: u64 = 5;
pub(super) const LONGEST_PATIENCE_PERIODS: u64 = 2;
/// An answer may pause, or wait to be checked, for a period and a millisecond for each so many of its bytes.
pub(super) const BYTES_PER_MS_OF_PAUSE: u64 = 1 << 10;
/// A fetch that may be for nothing holds up others for no more periods than this.
pub(super) const LONGEST_DOUBTFUL_WAIT_PERIODS: u64 = 2;
/// The tag and the length of an empty list of batches or blocks.
pub(super) const EMPTY_ANSWER_BYTES: u64 = 5;
/// A peer that lags is spared for so many timeouts after its last status.
pub(super) const LAG_TIMEOUTS: u64 = 2;
/// An answer stops growing with the batch that fills it, and a batch is far smaller than the rest.
pub(super) const LARGEST_BATCHES_ANSWER_BYTES: u64 = FETCH_REPLY_BYTES + FETCH_REPLY_BYTES / 4;
