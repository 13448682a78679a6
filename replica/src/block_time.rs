//! *remind*: estimates the time that a block would have if one were made now. An idle chain makes no blocks, so a
//! validator must ask for one when a hold is due to lapse or a transaction to expire.
//!
//! The estimate is the later of the wall clock, and the last block's time plus the time since by the monotonic
//! clock. If that runs ahead of the other validators, the block that this node asks for shows an earlier time, and
//! asking again would only make a stream of empty blocks. So the node then goes by the earlier of the two, and
//! tries the later again with exponential backoff.

use paxledger_consensus::Now;

use crate::limits::{FIRST_CLOCK_BACKOFF_TIMEOUTS, LONGEST_CLOCK_BACKOFF_TIMEOUTS};

#[derive(Clone)]
pub(crate) struct BlockTimeEstimate {
    block_time_ms: u64,
    /// When the last block was committed, in [`Now::steady_ms`].
    block_came_at_ms: u64,
    backoff: Option<Backoff>,
}

/// The node has asked for a block, and no block has had the time that it expected.
#[derive(Clone, Copy)]
struct Backoff {
    asked: Now,
    expected_time_ms: u64,
    wait_timeouts: u64,
}

impl BlockTimeEstimate {
    pub fn after_block(block_time_ms: u64, now: Now) -> Self {
        Self { block_time_ms, block_came_at_ms: now.steady_ms, backoff: None }
    }

    pub fn note_block(&mut self, block_time_ms: u64, now: Now) {
        let backoff = self.backoff.filter(|backoff| block_time_ms < backoff.expected_time_ms);
        *self = Self { backoff, ..Self::after_block(block_time_ms, now) };
    }

    /// The time that this node expects a block to have, if one were made now.
    pub fn expected_time_ms(&self, now: Now, timeout_ms: u64) -> u64 {
        let counted_ms =
            self.block_time_ms.saturating_add(now.steady_ms.saturating_sub(self.block_came_at_ms));
        if self.is_backing_off(now, timeout_ms) {
            now.clock_ms.min(counted_ms)
        } else {
            now.clock_ms.max(counted_ms)
        }
    }

    /// The node has asked for a block because of [`Self::expected_time_ms`].
    pub fn note_request(&mut self, now: Now, timeout_ms: u64) {
        if !self.is_backing_off(now, timeout_ms) {
            let longer = |backoff: Backoff| (2 * backoff.wait_timeouts).min(LONGEST_CLOCK_BACKOFF_TIMEOUTS);
            let wait_timeouts = self.backoff.map_or(FIRST_CLOCK_BACKOFF_TIMEOUTS, longer);
            let expected_time_ms = self.expected_time_ms(now, timeout_ms);
            self.backoff = Some(Backoff { asked: now, expected_time_ms, wait_timeouts });
        }
    }

    /// Whether to go by the earlier estimate. A clock that has been set back since the request may have been
    /// corrected, and so ends the backoff.
    fn is_backing_off(&self, now: Now, timeout_ms: u64) -> bool {
        self.backoff.is_some_and(|Backoff { asked, wait_timeouts, .. }| {
            now.clock_ms >= asked.clock_ms
                && now.steady_ms.saturating_sub(asked.steady_ms) < wait_timeouts.saturating_mul(timeout_ms)
        })
    }
}
