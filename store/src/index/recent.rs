//! Which rows the newest blocks have added to the histories. A stream asks about each new block, and without this would
//! pay a seek for every asset that its account has ever had, whether or not the block concerns it.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use paxledger_ledger::Height;

use super::history::RowPrefix;

const MAX_BLOCKS: usize = 1_024;
/// The newest block is kept even if it has more.
const MAX_ROWS: usize = 131_072;

#[derive(Default)]
pub(super) struct RecentPrefixes {
    /// Consecutive blocks, each with its prefixes in order.
    blocks: VecDeque<Box<[RowPrefix]>>,
    /// The height after the last of them.
    end: Height,
    rows: usize,
}

impl RecentPrefixes {
    /// An older block than the newest is passed over.
    pub fn add(&mut self, height: Height, mut prefixes: Vec<RowPrefix>) {
        if height < self.end {
            return;
        }
        if height > self.end {
            *self = Self::default();
        }
        prefixes.sort_unstable();
        (self.end, self.rows) = (height + 1, self.rows + prefixes.len());
        self.blocks.push_back(prefixes.into());
        while self.blocks.len() > MAX_BLOCKS || (self.rows > MAX_ROWS && self.blocks.len() > 1) {
            self.rows -= self.blocks.pop_front().map_or(0, |oldest| oldest.len());
        }
    }

    /// The prefixes within `wanted` that have a row in these blocks, in order. `None` unless it knows all of the blocks.
    pub fn within(
        &self,
        wanted: &RangeInclusive<RowPrefix>,
        heights: &RangeInclusive<Height>,
    ) -> Option<Vec<RowPrefix>> {
        let first = heights
            .start()
            .checked_sub(self.end - self.blocks.len() as Height)
            .filter(|_| *heights.end() < self.end)?;
        let mut found = Vec::new();
        for block in self.blocks.iter().skip(first as usize).take(heights.clone().count()) {
            let later = &block[block.partition_point(|prefix| prefix < wanted.start())..];
            found.extend(later.iter().take_while(|prefix| *prefix <= wanted.end()));
        }
        found.sort_unstable();
        found.dedup();
        Some(found)
    }
}
