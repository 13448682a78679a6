//! A bucket: the lowest levels of the tree, stored as one sorted run of leaves. As separate nodes, each of those
//! branches would cost a cache miss to read, to replace and to free. They are worked out from the keys when needed,
//! so buckets do not affect any hash.

use std::sync::Arc;

use borsh::BorshSerialize;

use super::{BRANCH, LEAF_TAG, MapKey, first_difference, side};
use crate::Hash;
use crate::merkle_list::branch_hash;

/// A change copies all of its bucket, and hashes each branch in it again.
pub(super) const BUCKET_LEAVES: usize = 8;

#[derive(Clone)]
pub(super) struct Bucket<K, V> {
    /// One byte of each leaf's key, as a fingerprint, so that a look-up seldom reads a leaf other than its own.
    marks: [u8; BUCKET_LEAVES],
    /// Ascending, and never empty.
    pub leaves: Arc<[Leaf<K, V>]>,
}

// The key comes first, to share a cache line with the value.
#[repr(C)]
pub(super) struct Leaf<K, V> {
    pub key: K,
    pub value: V,
    pub hash: Hash,
}

/// The input for one leaf of a new bucket. A leaf that has not changed brings its hash, to save hashing it again.
pub(super) struct Source<'a, K, V> {
    pub key: &'a K,
    pub value: &'a V,
    pub hash: Option<&'a Hash>,
}

fn mark(key: &impl MapKey) -> u8 {
    key.bytes()[30]
}

impl<K: MapKey, V> Bucket<K, V> {
    pub fn of(sources: &[Source<'_, K, V>]) -> Self
    where
        V: Clone + BorshSerialize,
    {
        let leaf = |&Source { key, value, hash }: &Source<'_, K, V>| Leaf {
            key: *key,
            value: value.clone(),
            hash: hash.copied().unwrap_or_else(|| Hash::tagged(LEAF_TAG, &(key, value))),
        };
        let marks = std::array::from_fn(|place| sources.get(place).map_or(0, |source| mark(source.key)));
        Self { marks, leaves: sources.iter().map(leaf).collect() }
    }

    pub fn sources(&self) -> impl Iterator<Item = Source<'_, K, V>> {
        self.leaves.iter().map(|Leaf { key, value, hash }| Source { key, value, hash: Some(hash) })
    }

    /// The leaves that may have this key, found without reading any.
    pub fn candidates(&self, key: &K) -> impl Iterator<Item = &Leaf<K, V>> + use<'_, K, V> {
        let wanted = mark(key);
        self.leaves.iter().zip(self.marks).filter(move |(_, mark)| *mark == wanted).map(|(leaf, _)| leaf)
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.candidates(key).find(|leaf| leaf.key == *key).map(|leaf| &leaf.value)
    }
}

/// The first bit at which the sorted items' keys differ, and the items on each side of it. `None` for fewer than
/// two.
pub(super) fn halves<T, K: MapKey>(sorted: &[T], key: impl Fn(&T) -> &K) -> Option<(u8, [&[T]; 2])> {
    let bit = first_difference(key(sorted.first()?), key(sorted.last()?))?;
    Some((bit, sorted.split_at(sorted.partition_point(|item| side(key(item), bit) == 0)).into()))
}

/// The root hash of the subtree that these leaves make.
pub(super) fn hash_of<K: MapKey, V>(leaves: &[Leaf<K, V>]) -> Hash {
    match halves(leaves, |leaf| &leaf.key) {
        Some((bit, [low, high])) => branch_hash([BRANCH, bit], &hash_of(low), &hash_of(high)),
        None => leaves[0].hash,
    }
}
