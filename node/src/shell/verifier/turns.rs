//! A queue in which the source that has cost least goes next.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// Sources with nothing waiting whose cost is remembered.
const MAX_RESTING: usize = 4_096;

pub struct Turns<S, T> {
    /// The cost so far of the source that went last. A newcomer starts here, so rest earns no credit.
    level: u64,
    waiting: BTreeMap<S, (u64, VecDeque<T>)>,
    order: BTreeSet<(u64, S)>,
    resting: BTreeMap<S, u64>,
}

impl<S: Ord + Copy, T> Turns<S, T> {
    pub fn new() -> Self {
        Self { level: 0, waiting: BTreeMap::new(), order: BTreeSet::new(), resting: BTreeMap::new() }
    }

    pub fn push(&mut self, source: S, item: T) {
        let (_, items) = self.waiting.entry(source).or_insert_with(|| {
            let spent = self.resting.remove(&source).unwrap_or(0).max(self.level);
            self.order.insert((spent, source));
            (spent, VecDeque::new())
        });
        items.push_back(item);
    }

    pub fn pop(&mut self, cost: impl FnOnce(&T) -> u64) -> Option<T> {
        let (spent, source) = *self.order.first()?;
        self.level = spent;
        let (_, items) = self.waiting.get_mut(&source)?;
        let item = items.pop_front()?;
        if items.is_empty() {
            self.order.pop_first();
            self.waiting.remove(&source);
        }
        self.charge(source, cost(&item));
        if self.order.is_empty() {
            // With nobody waiting, nobody has been kept back.
            self.resting.clear();
        }
        Some(item)
    }

    /// For a cost that shows only after the item has left.
    pub fn charge(&mut self, source: S, cost: u64) {
        if let Some((spent, _)) = self.waiting.get_mut(&source) {
            self.order.remove(&(*spent, source));
            *spent += cost;
            self.order.insert((*spent, source));
            return;
        }
        if self.resting.len() >= MAX_RESTING {
            self.resting.clear();
        }
        let spent = self.resting.entry(source).or_default();
        *spent = self.level.max(*spent) + cost;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backlog_keeps_nobody_waiting_and_a_dear_source_goes_less_often() {
        let mut turns = Turns::new();
        (0..1_000).for_each(|_| turns.push('a', 'a'));
        (0..500).for_each(|_| assert_eq!(turns.pop(|_| 1), Some('a')));
        (0..1_000).for_each(|_| turns.push('b', 'b'));
        let mut served = String::new();
        for _ in 0..20 {
            let source = turns.pop(|_| 1).unwrap();
            turns.charge(source, if source == 'a' { 8 } else { 0 });
            served.push(source);
        }
        assert_eq!(served, "babbbbbbbbbabbbbbbbb");
    }
}
