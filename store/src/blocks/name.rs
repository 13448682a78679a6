//! An archive file's name. It says all that a start needs to know, so that a start opens no file.

use std::fmt;
use std::ops::RangeInclusive;

use paxledger_ledger::Height;

/// Keeps every offset that is worked out from a name far from overflowing.
const MAX_NUMBER: u64 = 1 << 56;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct FileName {
    pub first: Height,
    pub last: Height,
    /// The time of its newest block.
    pub last_time_ms: u64,
    pub bytes: u64,
    /// Higher than that of any file that it replaces.
    pub serial: u64,
}

impl FileName {
    /// `None` for a name that the store would not have written.
    pub fn parse(text: &str) -> Option<Self> {
        let numbers = text.strip_suffix(".blocks")?.split('-').map(|number| number.parse().ok());
        let [first, last, last_time_ms, bytes, serial] =
            numbers.collect::<Option<Vec<u64>>>()?.try_into().ok()?;
        let name = Self { first, last, last_time_ms, bytes, serial };
        let is_sound = (1..=last).contains(&first) && last.max(bytes).max(serial) < MAX_NUMBER;
        (is_sound && name.to_string() == text).then_some(name)
    }

    pub fn heights(&self) -> RangeInclusive<Height> {
        self.first..=self.last
    }
}

impl fmt::Display for FileName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { first, last, last_time_ms, bytes, serial } = self;
        write!(f, "{first:012}-{last:012}-{last_time_ms}-{bytes}-{serial}.blocks")
    }
}
