use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicUsize, Ordering};

use paxledger_crypto::{Hash, MerkleMap, PublicKey, merkle_root};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Few and alike, so that updates meet old keys and paths part at every depth.
fn key() -> impl Strategy<Value = PublicKey> {
    (0..32usize, 0..4u8)
        .prop_map(|(place, bit)| PublicKey(std::array::from_fn(|byte| u8::from(byte == place) << (bit * 2))))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_maps_root_depends_on_its_entries_alone(updates in prop::collection::vec(prop::collection::btree_map(key(), 0..3u8, 0..12), 1..8)) {
        let (mut map, mut model) = (MerkleMap::default(), BTreeMap::new());
        for update in updates {
            let (before, model_before) = (map.clone(), model.clone());
            map = map.with(update.clone());
            model.extend(update);
            prop_assert_eq!(map.root(), MerkleMap::default().with(model.clone()).root());
            prop_assert_eq!(map.root() == before.root(), model == model_before);
            prop_assert!(map.entries().eq(&model) && before.entries().eq(&model_before));
            prop_assert!(model.keys().all(|key| before.get(key) == model_before.get(key)));
            let keys: Vec<_> = model.keys().copied().collect();
            prop_assert!(before.get_many(&keys).eq(keys.iter().map(|key| model_before.get(key))));
        }
    }

    #[test]
    fn removing_a_key_gives_the_map_that_never_had_it(mut model in prop::collection::btree_map(key(), 0..3u8, 0..40), removed in prop::collection::vec(key(), 0..40)) {
        let (whole, model_before) = (MerkleMap::default().with(model.clone()), model.clone());
        let mut map = whole.clone();
        for key in removed.iter().chain(model_before.keys()) {
            map.remove(key);
            model.remove(key);
            prop_assert_eq!((map.root(), map.get(key)), (MerkleMap::default().with(model.clone()).root(), None));
            prop_assert_eq!(map.with(model_before.clone()).root(), whole.root());
        }
        prop_assert_eq!(map.root(), Hash::ZERO);
        prop_assert!(whole.entries().eq(&model_before));
    }

    #[test]
    fn the_differences_are_exactly_the_keys_whose_entries_differ(first in prop::collection::btree_map(key(), 0..3u8, 0..80), set in prop::collection::btree_map(key(), 0..3u8, 0..30), removed in prop::collection::vec(key(), 0..60)) {
        let (before, mut second) = (MerkleMap::default().with(first.clone()), first.clone());
        let mut after = before.with(set.clone());
        second.extend(set);
        for key in &removed {
            after.remove(key);
            second.remove(key);
        }
        let keys: BTreeSet<_> = first.keys().chain(second.keys()).copied().collect();
        let expected: Vec<_> = keys.into_iter().filter(|key| first.get(key) != second.get(key)).collect();
        for (a, b) in [(&before, &after), (&after, &before), (&before, &MerkleMap::default().with(second))] {
            let mut found = Vec::new();
            a.for_each_difference(b, |key| found.push(*key));
            found.sort();
            prop_assert_eq!(&found, &expected);
        }
    }

    #[test]
    fn a_prefix_finds_exactly_the_keys_that_start_with_it(model in prop::collection::btree_map(key(), 0..3u8, 0..40), probe in key(), after in key()) {
        let (map, longer_than_a_key) = (MerkleMap::default().with(model.clone()), [&probe.0[..], &[0]].concat());
        for length in 0..=longer_than_a_key.len() {
            let prefix = &longer_than_a_key[..length];
            prop_assert!(map.starting_with(prefix).eq(model.iter().filter(|(key, _)| key.0.starts_with(prefix))));
            prop_assert!(map.starting_with_after(prefix, Some(after)).eq(map.starting_with(prefix).filter(|(key, _)| **key > after)));
        }
    }
}

#[test]
fn an_update_that_is_shared_among_cores_gives_what_small_ones_give() {
    let entries: Vec<_> = (0..12_000u32).map(|n| (Hash::of(&(n % 9_000).to_le_bytes()), n % 9_000)).collect();
    let (first, rest) = entries.split_at(5_000);
    let at_once = MerkleMap::default().with(first.to_vec()).with(rest.to_vec());
    let in_steps = entries.chunks(20).fold(MerkleMap::default(), |map, step| map.with(step.to_vec()));
    assert_eq!(at_once.root(), in_steps.root());
    let keys: Vec<_> = entries.iter().map(|(key, _)| *key).collect();
    assert!(at_once.get_many(&keys).eq(entries.iter().map(|(_, value)| Some(value))));
    assert!(at_once.entries().map(|(key, _)| key.0).is_sorted());
}

static HASHED: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone)]
struct Counted;

impl borsh::BorshSerialize for Counted {
    fn serialize<W: std::io::Write>(&self, _: &mut W) -> std::io::Result<()> {
        HASHED.fetch_add(1, Ordering::Relaxed);
        Ok(())
    }
}

#[test]
fn an_update_hashes_only_the_values_that_it_sets() {
    let entry = |n: u32| (PublicKey(Hash::of(&n.to_le_bytes()).0), Counted);
    let map = MerkleMap::default().with((0..10_000).map(entry));
    map.with((9_998..10_001).map(entry));
    assert_eq!(HASHED.load(Ordering::Relaxed), 10_003);
}

#[test]
fn a_lists_root_covers_each_leaf_their_order_and_their_number() {
    let root = |leaves: &[u8]| merkle_root(leaves.iter().map(|leaf| Hash::tagged("leaf", leaf)).collect());
    let mut roots =
        [&[][..], &[1], &[1, 1], &[1, 2], &[2, 1], &[1, 2, 3], &[1, 2, 3, 3], &[1, 2, 4]].map(root).to_vec();
    roots.sort();
    roots.dedup();
    assert_eq!(roots.len(), 8);
}
