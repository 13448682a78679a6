//! A queue in which the source that has cost least goes next.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// Sources with nothing waiting whose cost is remembered.
const MAX_IDLE_SOURCES: usize = 4_096;

pub struct FairQueue<S, T> {
    /// The cost so far of the source that went last. A newcomer starts here, so idling earns no credit.
    floor: u64,
    waiting: BTreeMap<S, (u64, VecDeque<T>)>,
    order: BTreeSet<(u64, S)>,
    idle: BTreeMap<S, u64>,
}

impl<S: Ord + Copy, T> FairQueue<S, T> {
    pub fn new() -> Self {
        Self { floor: 0, waiting: BTreeMap::new(), order: BTreeSet::new(), idle: BTreeMap::new() }
    }

    pub fn push(&mut self, source: S, item: T) {
        let (_, items) = self.waiting.entry(source).or_insert_with(|| {
            let spent = self.idle.remove(&source).unwrap_or(0).max(self.floor);
            self.order.insert((spent, source));
            (spent, VecDeque::new())
        });
        items.push_back(item);
    }

    pub fn pop(&mut self, cost: impl FnOnce(&T) -> u64) -> Option<T> {
        let (spent, source) = *self.order.first()?;
        self.floor = spent;
        let (_, items) = self.waiting.get_mut(&source)?;
        let item = items.pop_front()?;
        if items.is_empty() {
            self.order.pop_first();
            self.waiting.remove(&source);
        }
        self.charge(source, cost(&item));
        if self.order.is_empty() {
            // With nobody waiting, nobody has been kept back.
            self.idle.clear();
        }
        Some(item)
    }

    /// Adds a cost that became known only after the item had left the queue.
    pub fn charge(&mut self, source: S, cost: u64) {
        if let Some((spent, _)) = self.waiting.get_mut(&source) {
            self.order.remove(&(*spent, source));
            *spent += cost;
            self.order.insert((*spent, source));
            return;
        }
        if self.idle.len() >= MAX_IDLE_SOURCES {
            self.idle.clear();
        }
        let spent = self.idle.entry(source).or_default();
        *spent = self.floor.max(*spent) + cost;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backlog_keeps_nobody_waiting_and_a_costly_source_goes_less_often() {
        let mut turns = FairQueue::new();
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
