//! Position sets: how a vote names many transactions in a few bytes. It gives a tip in each lane, and lists the
//! exceptions. So its size grows with the validators and the conflicts, not with the traffic.

use std::collections::BTreeMap;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_ledger::Tip;

use crate::limits::MAX_BATCH_TRANSACTIONS;

const ENTRY_BYTES: usize = 12;
/// The most that the exceptions in one batch can add to [`Exceptions::encoded_bytes`].
pub(crate) const MAX_BYTES_FOR_ONE_BATCH: usize = ENTRY_BYTES + MAX_BATCH_TRANSACTIONS / 8;

/// A set of positions in all lanes: one [`LaneSet`] for each validator, in the order of their numbers.
pub type PositionSet = Vec<LaneSet>;

/// A set of positions in one lane. A position is a batch's number and a transaction's index in that batch.
#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct LaneSet {
    /// The set holds every position in this batch and its ancestors, except those below.
    pub tip: Tip,
    /// The positions on that chain that it does not hold.
    pub except: Exceptions,
}

/// Positions on one chain: a bitmap of indexes for each batch number.
#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Exceptions(BTreeMap<u64, Vec<u64>>);

impl LaneSet {
    /// Every position up to `tip`, with no exceptions.
    pub fn up_to(tip: Tip) -> Self {
        Self { tip, except: Exceptions::default() }
    }

    /// Whether the set holds transaction `index` of batch `number`. It cannot tell forks apart, so the caller must
    /// know that the batch is on the chain that ends at `tip`.
    pub fn holds(&self, number: u64, index: usize) -> bool {
        number <= self.tip.number && !self.except.contains(number, index)
    }

    /// Whether it holds all of `other` past batch `base`, given that the two are on one chain.
    pub(crate) fn covers(&self, other: &Self, base: u64) -> bool {
        self.tip.number >= other.tip.number && self.except.is_within(&other.except, base, other.tip.number)
    }

    /// The union past batch `base`, given that the two are on one chain.
    pub(crate) fn union(&self, other: &Self, base: u64) -> Self {
        let (short, long) = if self.tip.number < other.tip.number { (self, other) } else { (other, self) };
        let mut except = Exceptions::default();
        for (number, words) in long.except.between(base, long.tip.number) {
            let in_short =
                |word| if number <= short.tip.number { short.except.word(number, word) } else { u64::MAX };
            except.set(number, words.iter().enumerate().map(|(word, bits)| bits & in_short(word)).collect());
        }
        Self { tip: long.tip, except }
    }
}

impl Exceptions {
    /// Whether no batch has an entry.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn contains(&self, number: u64, index: usize) -> bool {
        self.word(number, index / 64) >> (index % 64) & 1 == 1
    }

    /// Adds transaction `index` of batch `number`. The bitmap grows to `index` bits, so the caller must bound it.
    pub fn insert(&mut self, number: u64, index: usize) {
        let words = self.0.entry(number).or_default();
        words.resize(words.len().max(index / 64 + 1), 0);
        words[index / 64] |= 1 << (index % 64);
    }

    pub(crate) fn encoded_bytes(&self) -> usize {
        self.0.values().map(|words| ENTRY_BYTES + 8 * words.len()).sum()
    }

    pub(crate) fn numbers(&self) -> impl Iterator<Item = u64> {
        self.0.keys().copied()
    }

    pub(crate) fn drop_through(&mut self, number: u64) {
        self.0.retain(|&kept, _| kept > number);
    }

    /// Whether `other` has each of these exceptions that lies past `base` and up to `last`.
    pub(crate) fn is_within(&self, other: &Self, base: u64, last: u64) -> bool {
        self.between(base, last).all(|(number, words)| {
            words.iter().enumerate().all(|(word, bits)| bits & !other.word(number, word) == 0)
        })
    }

    /// The positions past `base` and up to `last` that fewer than `quorum` of `votes` count for.
    /// Each vote comes with the number up to which it is on this chain, and a quorum reaches `last`.
    pub(crate) fn lacking_a_quorum(votes: &[(u64, &Self)], base: u64, last: u64, quorum: usize) -> Self {
        let mut widths = BTreeMap::new();
        for (reach, except) in votes {
            for (number, words) in except.between(base, last.min(*reach)) {
                let width: &mut usize = widths.entry(number).or_default();
                *width = words.len().max(*width);
            }
        }
        let mut lacking = Self::default();
        for (number, width) in widths {
            let reaching: Vec<_> =
                votes.iter().filter(|(reach, _)| *reach >= number).map(|vote| vote.1).collect();
            let spare = reaching.len().saturating_sub(quorum);
            let word =
                |word| set_in_more_than(spare, reaching.iter().map(|except| except.word(number, word)));
            lacking.set(number, (0..width).map(word).collect());
        }
        lacking
    }

    fn word(&self, number: u64, word: usize) -> u64 {
        self.0.get(&number).and_then(|words| words.get(word)).copied().unwrap_or(0)
    }

    fn between(&self, base: u64, last: u64) -> impl Iterator<Item = (u64, &Vec<u64>)> {
        let past_base = self.0.range(base.saturating_add(1)..);
        past_base.map(|(number, words)| (*number, words)).take_while(move |(number, _)| *number <= last)
    }

    fn set(&mut self, number: u64, mut words: Vec<u64>) {
        while words.pop_if(|bits| *bits == 0).is_some() {}
        if !words.is_empty() {
            self.0.insert(number, words);
        }
    }
}

/// The bits that are set in more than `count` of `words`.
fn set_in_more_than(count: usize, words: impl Iterator<Item = u64>) -> u64 {
    let mut in_more_than = vec![0; count + 1];
    for bits in words {
        for level in (1..=count).rev() {
            in_more_than[level] |= in_more_than[level - 1] & bits;
        }
        in_more_than[0] |= bits;
    }
    in_more_than[count]
}

#[cfg(test)]
#[path = "positions_tests.rs"]
mod tests;
