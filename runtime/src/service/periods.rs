//! From a height or a time in a query to a block. A time counts only once a block has reached it, since until then the
//! next block could still come before it.

use std::time::Instant;

use crossbeam_channel::Sender;
use parking_lot::Mutex;
use paxledger_api::query::Moment;
use paxledger_api::service::{Failure, Reason};
use paxledger_ledger::Height;

use super::page::KeyCursor;
use super::{Service, present, stopping};
use crate::clock::Clock;
use crate::driver::Input;
use crate::limits::{BLOCK_REQUEST_INTERVAL, PERIOD_TIMEOUT};

/// Asks for the blocks that close periods on an idle chain.
pub struct Periods {
    driver: Sender<Input>,
    clock: Clock,
    asked_at: Mutex<Option<Instant>>,
}

impl Periods {
    pub fn new(driver: Sender<Input>, clock: Clock) -> Self {
        Self { driver, clock, asked_at: Mutex::default() }
    }

    fn request_block(&self) {
        let mut asked_at = self.asked_at.lock();
        if asked_at.is_none_or(|at| at.elapsed() >= BLOCK_REQUEST_INTERVAL)
            && self.driver.try_send(Input::RequestBlock).is_ok()
        {
            *asked_at = Some(Instant::now());
        }
    }
}

impl Service {
    /// The genesis balances may come from an earlier chain, on which they have changed since that time.
    pub(super) fn require_begun(&self, time_ms: u64) -> Result<(), Failure> {
        let [asked, begun] = [time_ms, self.genesis.time_ms].map(present::time);
        let early =
            || Reason::InvalidParameter.because(format!("{asked} is before this ledger began, at {begun}"));
        (time_ms >= self.genesis.time_ms).then_some(()).ok_or_else(early)
    }

    /// Waits for a block from this time on. No later block can then come before it.
    pub(super) async fn wait_for_time(&self, Moment(time_ms): Moment) -> Result<(), Failure> {
        self.require_begun(time_ms)?;
        let is_reached = || self.chain.recent().last().header.time_ms >= time_ms;
        if !is_reached() && time_ms > self.periods.clock.now().clock_ms {
            let cause = format!(
                "{} has not come yet by this node's clock, so more payments may come before it",
                present::time(time_ms)
            );
            return Err(Reason::Incomplete.because(cause));
        }
        let mut heights = self.chain.heights();
        let reach = async {
            while !is_reached() {
                self.periods.request_block();
                let _ = tokio::time::timeout(BLOCK_REQUEST_INTERVAL, heights.changed()).await;
            }
        };
        let reached = self.chain.stop.run_until_cancelled(tokio::time::timeout(PERIOD_TIMEOUT, reach)).await;
        reached.ok_or_else(stopping)?.map_err(|_| {
            Reason::Unavailable.because(format!(
                "this node has no block from {} on, so it cannot know that it has all before; try again, or ask another node",
                present::time(time_ms)
            ))
        })
    }

    /// The last block before `time`, or block 0 if there is none.
    async fn last_block_before(&self, time: Moment) -> Result<Height, Failure> {
        self.wait_for_time(time).await?;
        let last = self.chain.height();
        self.chain.read_disk(move |chain| Ok(chain.first_block_from(time.0, last)? - 1)).await
    }

    /// The block that a listing is as of: that of its earlier pages, or else the one that its query names.
    pub(super) async fn listed_block(
        &self,
        cursor: &KeyCursor,
        height: Option<Height>,
        time: Option<Moment>,
    ) -> Result<Option<Height>, Failure> {
        if cursor.height.is_some() { Ok(cursor.height) } else { self.named_block(height, time).await }
    }

    /// The block that a query's `height` or `time` names, if it has either. This node has that block.
    pub(super) async fn named_block(
        &self,
        height: Option<Height>,
        time: Option<Moment>,
    ) -> Result<Option<Height>, Failure> {
        match (height, time) {
            (Some(_), Some(_)) => {
                Err(Reason::InvalidParameter.because("give `height` or `time`, and not both"))
            }
            (Some(height), None) if height > self.chain.height() => {
                Err(Reason::NotFound.because(format!("this node has no block {height}")))
            }
            (None, Some(time)) => self.last_block_before(time).await.map(Some),
            (height, None) => Ok(height),
        }
    }
}
