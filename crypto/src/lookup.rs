/// A hash map for look-ups alone. Its order differs from run to run, so lints forbid walking it
/// in the crates that must be deterministic.
pub type LookupMap<K, V> = std::collections::HashMap<K, V, foldhash::fast::RandomState>;
