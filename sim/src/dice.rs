//! The simulator's only source of randomness, which a seed fixes.

use std::ops::RangeInclusive;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// All the chance in a run. ChaCha gives the same numbers on every machine.
#[derive(Clone)]
pub struct Dice(ChaCha8Rng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn fork(&mut self) -> Self {
        Self::new(self.0.random())
    }

    pub fn within(&mut self, range: RangeInclusive<u64>) -> u64 {
        self.0.random_range(range)
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.0.random_range(0..count as u64) as usize
    }

    pub fn percent(&mut self, chance: u64) -> bool {
        chance > 0 && self.within(0..=99) < chance
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    pub fn weighted<T: Clone>(&mut self, choices: &[(u64, T)]) -> T {
        let mut roll = self.within(1..=choices.iter().map(|(weight, _)| weight).sum());
        let chosen = choices.iter().find(|(weight, _)| {
            roll = roll.saturating_sub(*weight);
            roll == 0
        });
        chosen.expect("the roll is within the weights").1.clone()
    }

    /// A set of nodes, as bits.
    pub fn group(&mut self) -> u64 {
        self.0.random()
    }
}

pub fn has(group: u64, node: usize) -> bool {
    group >> node & 1 == 1
}
