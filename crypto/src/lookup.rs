/// A hash map for look-ups alone. Its order differs from run to run, so lints forbid walking it
/// in the crates that must be deterministic.
pub type LookupMap<K, V> = std::collections::HashMap<K, V, foldhash::fast::RandomState>;

/// Keeps room for about as many entries again. A new table would cost a page fault for each few of them.
pub fn empty_for_reuse<K: Eq + std::hash::Hash, V>(map: &mut LookupMap<K, V>) {
    let entries = map.len();
    map.clear();
    map.shrink_to(2 * entries);
}
