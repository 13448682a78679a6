//! The bitmaps against plain counting, position by position.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const INDEXES: [usize; 5] = [0, 1, 63, 64, 130];
const LAST: u64 = 4;

fn positions_past(base: u64) -> impl Iterator<Item = (u64, usize)> {
    (base + 1..=LAST).flat_map(|number| INDEXES.map(|index| (number, index)))
}

fn lane_set() -> impl Strategy<Value = LaneSet> {
    (0..=LAST, prop::collection::vec((1..=LAST, prop::sample::select(&INDEXES[..])), 0..10)).prop_map(
        |(number, excepted)| {
            let mut set = LaneSet::up_to(Tip { number, ..Tip::default() });
            excepted.into_iter().for_each(|(number, index)| set.except.insert(number, index));
            set
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn union_and_covers_agree_with_holds(a in lane_set(), b in lane_set(), base in 0..2u64) {
        let union = a.union(&b, base);
        prop_assert!(positions_past(base).all(|(n, i)| union.holds(n, i) == (a.holds(n, i) || b.holds(n, i))));
        let holds_all = positions_past(base).all(|(n, i)| a.holds(n, i) || !b.holds(n, i));
        prop_assert_eq!(a.covers(&b, base), holds_all && a.tip.number >= b.tip.number);
    }

    #[test]
    fn a_position_lacks_a_quorum_when_too_few_votes_hold_it(votes in prop::collection::vec(lane_set(), 3..8), quorum in 1..=3usize) {
        let mut numbers: Vec<_> = votes.iter().map(|vote| vote.tip.number).collect();
        numbers.sort_unstable();
        let last = numbers[numbers.len() - quorum];
        let reaches: Vec<_> = votes.iter().map(|vote| (vote.tip.number, &vote.except)).collect();
        let proven = LaneSet { tip: Tip { number: last, ..Tip::default() }, except: Exceptions::lacking_a_quorum(&reaches, 0, last, quorum) };
        for (n, i) in positions_past(0) {
            prop_assert_eq!(proven.holds(n, i), votes.iter().filter(|vote| vote.holds(n, i)).count() >= quorum);
        }
    }
}
