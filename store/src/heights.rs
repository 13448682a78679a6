//! A compact set of block heights.

use std::fmt;
use std::ops::RangeInclusive;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_ledger::Height;

/// A set of heights, kept as ascending ranges with gaps between them. It displays as a phrase, such as "blocks 3 to
/// 7".
#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Heights(Vec<(Height, Height)>);

impl Heights {
    pub(crate) fn of(heights: RangeInclusive<Height>) -> Self {
        let mut set = Self::default();
        set.insert(heights);
        set
    }

    /// Adds a range, merging it with any that it overlaps or touches. An empty range adds nothing.
    pub fn insert(&mut self, heights: RangeInclusive<Height>) {
        let (mut first, mut last) = heights.into_inner();
        if first > last {
            return;
        }
        let start = self.0.partition_point(|run| run.1.saturating_add(1) < first);
        let end = self.0.partition_point(|run| run.0 <= last.saturating_add(1));
        for run in self.0.drain(start..end) {
            (first, last) = (first.min(run.0), last.max(run.1));
        }
        self.0.insert(start, (first, last));
    }

    pub(crate) fn remove(&mut self, height: Height) {
        let Some(run) = self.run_of(height) else { return };
        self.0.retain(|(first, _)| first != run.start());
        height.checked_sub(1).into_iter().for_each(|below| self.insert(*run.start()..=below));
        height.checked_add(1).into_iter().for_each(|above| self.insert(above..=*run.end()));
    }

    /// Those that are in `other` too.
    pub(crate) fn common(&self, other: &Self) -> Self {
        self.without(&self.without(other))
    }

    /// Those that are not in `other`.
    pub(crate) fn without(&self, other: &Self) -> Self {
        let mut kept = Vec::new();
        for &(first, last) in &self.0 {
            let cuts = &other.0[other.0.partition_point(|cut| cut.1 < first)..];
            let mut next = Some(first);
            for cut in cuts.iter().take_while(|cut| cut.0 <= last) {
                kept.extend(next.filter(|next| *next < cut.0).map(|next| (next, cut.0 - 1)));
                next = cut.1.checked_add(1);
            }
            kept.extend(next.filter(|next| *next <= last).map(|next| (next, last)));
        }
        Self(kept)
    }

    /// The longest unbroken range in the set that includes `height`. `None` if `height` is not in the set.
    pub fn run_of(&self, height: Height) -> Option<RangeInclusive<Height>> {
        let (first, last) = *self.0.get(self.0.partition_point(|run| run.1 < height))?;
        (first <= height).then_some(first..=last)
    }

    /// Whether `height` is in one of the ranges.
    pub fn contains(&self, height: Height) -> bool {
        self.run_of(height).is_some()
    }

    pub(crate) fn up_to(&self, height: Height) -> Self {
        self.within(0..=height)
    }

    pub(crate) fn within(&self, heights: RangeInclusive<Height>) -> Self {
        let clipped = self.0.iter().map(|run| (run.0.max(*heights.start()), run.1.min(*heights.end())));
        Self(clipped.filter(|run| run.0 <= run.1).collect())
    }

    /// The unbroken ranges, lowest first.
    pub fn runs(&self) -> impl DoubleEndedIterator<Item = RangeInclusive<Height>> + ExactSizeIterator {
        self.0.iter().map(|(first, last)| *first..=*last)
    }

    /// The number of heights, not of ranges.
    pub fn count(&self) -> u64 {
        self.0.iter().map(|(first, last)| last - first + 1).sum()
    }

    /// Whether it has no height at all.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for Heights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0[..] {
            [] => f.write_str("no blocks"),
            [(first, last)] if first == last => write!(f, "block {first}"),
            [(first, last)] => write!(f, "blocks {first} to {last}"),
            [(first, _), .., (_, last)] => write!(f, "{} blocks between {first} and {last}", self.count()),
        }
    }
}
