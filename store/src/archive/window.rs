//! Which blocks a node keeps: how far a [`Retention`] lets the floor rise.

use std::time::Duration;

use paxledger_ledger::Height;

use super::Archive;
use crate::StoreError;
use crate::blocks::RangeInfo;

/// The time between two files counts as at most this part of the window, or a day if that is more. So a jump of the
/// chain's time takes no more than that from the window, even if this machine's clock has jumped along.
const STEPS_IN_WINDOW: u64 = 10;
const DAY_MS: u64 = 86_400_000;

/// How much of the chain a node keeps at least. Older blocks are pruned, one archive file at a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Retention {
    /// The blocks of this much block time.
    Time(Duration),
    /// This many bytes of archive files. The index, the state and the newest blocks come on top.
    Bytes(u64),
}

fn millis(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}

impl Retention {
    /// The first height to keep, given the archive files from the lowest up.
    fn floor_among(self, files: &[RangeInfo], now_ms: u64) -> Option<Height> {
        let mut newest_first = files.iter().rev();
        match self {
            Self::Time(window) => {
                let longest_step = (millis(window) / STEPS_IN_WINDOW).max(DAY_MS);
                let (mut time_ms, mut age_ms) = (now_ms, 0);
                let expired = newest_first.find(|file| {
                    age_ms += time_ms.saturating_sub(file.last_time_ms).min(longest_step);
                    time_ms = time_ms.min(file.last_time_ms);
                    age_ms > millis(window)
                });
                expired.map(|file| file.last + 1)
            }
            Self::Bytes(window) => {
                let mut bytes = 0;
                let oldest_needed = newest_first.find(|file| {
                    bytes += file.bytes;
                    bytes >= window
                });
                oldest_needed.map(|file| file.first)
            }
        }
    }
}

impl Archive {
    /// The height to give [`Self::prune_below`], or `None` if there is nothing to prune.
    ///
    /// `now_ms` should be the newest block's time, or the local clock if that is earlier. Then neither an idle chain
    /// nor one whose time is ahead loses blocks early.
    pub fn prunable_below(&self, retention: Retention, now_ms: u64) -> Result<Option<Height>, StoreError> {
        let (files, oldest) = (self.blocks.ranges(), self.oldest_height());
        let mut floor = retention.floor_among(&files, now_ms).unwrap_or(1).max(oldest);
        // Behind a snapshot, blocks are fetched from the newest down, and none is needed from beyond the window.
        if let Retention::Time(window) = retention
            && let Some(unfetched) = self.missing().run_of(oldest)
            && let Some(lowest) = self.head(unfetched.end() + 1)?
            && now_ms.saturating_sub(lowest.header.time_ms) > millis(window)
        {
            floor = floor.max(lowest.header.height);
        }
        let has_leftovers = files.first().is_some_and(|file| file.last < oldest);
        Ok((floor > oldest || has_leftovers).then_some(floor))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Files of 10 blocks and 100 bytes each, which end on these days.
    fn files(days: impl IntoIterator<Item = u64>) -> Vec<RangeInfo> {
        let file = |(day, place): (u64, u64)| RangeInfo {
            first: place * 10 + 1,
            last: place * 10 + 10,
            bytes: 100,
            last_time_ms: day * DAY_MS,
            name: String::new(),
        };
        days.into_iter().zip(0..).map(file).collect()
    }

    fn days(count: u64) -> Retention {
        Retention::Time(Duration::from_millis(count * DAY_MS))
    }

    #[test]
    fn a_file_goes_only_once_the_newer_ones_fill_the_window() {
        let files = files(1..=100);
        let floors = [days(30), days(98), days(99)].map(|window| window.floor_among(&files, 100 * DAY_MS));
        assert_eq!(floors, [Some(691), Some(11), None]);
        let floors = [1, 100, 101, 10_001].map(|bytes| Retention::Bytes(bytes).floor_among(&files, 0));
        assert_eq!(floors, [Some(991), Some(991), Some(981), None]);
    }

    #[test]
    fn a_jump_of_the_chains_time_does_not_empty_the_window() {
        let files = files((1..=100).chain([5_000, 5_000]));
        assert_eq!(days(30).floor_among(&files, 102 * DAY_MS), Some(711), "with a true clock");
        assert_eq!(days(30).floor_among(&files, 5_000 * DAY_MS), Some(721), "with one that has jumped too");
    }
}
