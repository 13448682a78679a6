//! Many look-ups at once. Each step down a large tree is a cache miss, and those of different keys can overlap.

use std::hint::black_box;

use super::bucket::{Bucket, Leaf};
use super::{Below, MapKey, MerkleMap, Node, side};

/// How many look-ups go down the tree together: about as many cache misses as a core can wait for at once.
pub(super) const ABREAST: usize = 32;

impl<K: MapKey, V> MerkleMap<K, V> {
    /// The value under each key. It is several times as quick as a [`Self::get`] for each.
    pub fn get_many(&self, keys: &[K]) -> impl Iterator<Item = Option<&V>> {
        keys.chunks(ABREAST).flat_map(|keys| {
            let buckets = self.top.as_ref().map_or([None; ABREAST], |top| walk(top, keys.iter(), |_| {}));
            let likely: [_; ABREAST] =
                std::array::from_fn(|place| buckets[place]?.candidates(&keys[place]).next());
            read(likely.into_iter().flatten());
            keys.iter().zip(buckets).map(|(key, bucket)| bucket?.get(key))
        })
    }
}

/// Prefetches what an update of these keys will need: each node on their way, its sibling, and their buckets.
pub(super) fn preload<'a, K: MapKey + 'a, V>(top: &Node<K, V>, keys: impl Iterator<Item = &'a K> + Clone) {
    let mut starts = 0;
    let start_of = |node: &Node<K, V>| node.any_key().bytes()[0] ^ node.hash.0[0];
    let buckets = walk(top, keys, |[low, high]| starts ^= start_of(low) ^ start_of(high));
    black_box(starts);
    read(buckets.into_iter().flatten().flat_map(|bucket| &*bucket.leaves));
}

/// Prefetches leaves by reading a byte at each end. Nothing depends on the bytes, so no cache miss waits for
/// another.
fn read<'a, K: MapKey + 'a, V: 'a>(leaves: impl Iterator<Item = &'a Leaf<K, V>>) {
    black_box(leaves.fold(0, |ends, leaf| ends ^ leaf.key.bytes()[0] ^ leaf.hash.0[0]));
}

/// The bucket at which each of the first `ABREAST` keys ends. `passing` sees the children of each branch on the way.
fn walk<'a, 'k, K: MapKey + 'k, V>(
    top: &'a Node<K, V>,
    keys: impl Iterator<Item = &'k K> + Clone,
    mut passing: impl FnMut(&[Node<K, V>; 2]),
) -> [Option<&'a Bucket<K, V>>; ABREAST] {
    let (mut nodes, mut buckets, mut has_moved) = ([top; ABREAST], [None; ABREAST], true);
    while std::mem::take(&mut has_moved) {
        // With no jump that depends on them, these misses overlap.
        black_box(nodes.iter().filter(|node| matches!(node.below, Below::Branch(..))).count());
        for ((node, end), key) in nodes.iter_mut().zip(&mut buckets).zip(keys.clone()) {
            match &node.below {
                Below::Branch(bit, branch) => {
                    passing(&branch.children);
                    (*node, has_moved) = (&branch.children[side(key, *bit)], true);
                }
                Below::Bucket(bucket) => *end = Some(bucket),
            }
        }
    }
    buckets
}
