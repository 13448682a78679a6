//! The changes of validators and parameters that a run's admins propose.

use std::collections::BTreeSet;

use paxledger_ledger::NewParameters;

use crate::chain::SPARES;
use crate::dice::Dice;

/// One proposal, which starts an epoch. A change of key is one node that leaves and one that joins.
#[derive(Debug, Clone, Default)]
pub struct Reform {
    pub joins: Vec<usize>,
    pub leaves: Vec<usize>,
    pub parameters: Option<NewParameters>,
}

type Seated = BTreeSet<usize>;

impl Reform {
    /// `None` if the ledger would refuse it.
    fn applied_to(&self, set: &Seated) -> Option<Seated> {
        let mut next = set.clone();
        let fits = self.leaves.iter().all(|node| next.remove(node))
            && self.joins.iter().all(|node| next.insert(*node));
        (fits && !next.is_empty()).then_some(next)
    }

    fn draw(set: &Seated, nodes: usize, dice: &mut Dice) -> Self {
        let seated = Vec::from_iter(set.iter().copied());
        let outside: Vec<_> = (0..nodes).filter(|node| !set.contains(node)).collect();
        let mut joins: Vec<_> = outside.into_iter().take(dice.pick(&[1, 1, 1, 3])).collect();
        let mut leaves = vec![if dice.percent(40) { seated[0] } else { dice.pick(&seated) }];
        let mut parameters = None;
        match dice.below(10) {
            0..=2 => leaves.clear(),
            3 | 4 => joins.clear(),
            5 | 6 => joins.truncate(1),
            7 => leaves = seated,
            _ => {
                (joins, leaves) = Default::default();
                parameters = Some(NewParameters {
                    block_interval_ms: Some(dice.within(30..=200)),
                    min_block_gap_ms: Some(dice.within(0..=30)),
                    view_timeout_ms: dice.percent(50).then(|| dice.within(200..=500)),
                    lane_window_bytes: dice.percent(30).then_some(64 << 10),
                });
            }
        }
        Self { joins, leaves, parameters }
    }
}

/// A proposal may fail or be overtaken, so this tries any of them in any order.
fn always_tolerates(faulty: &[usize], set: &Seated, reforms: &[&Reform]) -> bool {
    let after = |place: usize| {
        let rest = [&reforms[..place], &reforms[place + 1..]].concat();
        reforms[place].applied_to(set).is_none_or(|next| always_tolerates(faulty, &next, &rest))
    };
    faulty.iter().filter(|node| set.contains(node)).count() <= (set.len() - 1) / 3
        && (0..reforms.len()).all(after)
}

/// Up to `wanted` reforms, such that no set has more than f of the `faulty` nodes.
pub fn draw(wanted: usize, size: usize, faulty: &[usize], dice: &mut Dice) -> Vec<Reform> {
    let first: Seated = (0..size).collect();
    let (mut set, mut reforms) = (first.clone(), Vec::new());
    for _ in 0..3 * wanted {
        let reform = Reform::draw(&set, size + SPARES - 1, dice);
        let all: Vec<_> = reforms.iter().chain([&reform]).collect();
        if let Some(next) = reform.applied_to(&set)
            && all.len() <= wanted
            && (next != set || reform.parameters.is_some())
            && always_tolerates(faulty, &first, &all)
        {
            set = next;
            reforms.push(reform);
        }
    }
    reforms
}
