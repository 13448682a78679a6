//! The hash map that deterministic code may use.

/// A hash map for look-ups only. Its order differs from run to run, so lints forbid iterating over it in the crates
/// that must be deterministic.
pub type LookupMap<K, V> = std::collections::HashMap<K, V, LookupHasher>;

/// The hasher of a [`LookupMap`]. It is quick, and each one has a random seed.
pub type LookupHasher = foldhash::fast::RandomState;

/// Clears the map, and keeps room for about as many entries as it had. Allocating a new table would cost a page
/// fault for every few entries.
pub fn empty_for_reuse<K: Eq + std::hash::Hash, V>(map: &mut LookupMap<K, V>) {
    let entries = map.len();
    map.clear();
    map.shrink_to(2 * entries);
}
