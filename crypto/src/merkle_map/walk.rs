//! Many look-ups at once. Each step down a large tree is a cache miss, and those of different keys can overlap.

use rayon::prelude::*;

use super::{MapKey, MerkleMap, Node, side};
use crate::PARALLEL_SHARE;

/// About as many misses as a core can wait for at once.
pub(super) const ABREAST: usize = 32;

impl<K: MapKey, V: Send + Sync> MerkleMap<K, V> {
    /// The value under each key. It is several times as quick as a [`Self::get`] for each.
    pub fn get_many(&self, keys: &[K]) -> Vec<Option<&V>> {
        let mut values = vec![None; keys.len()];
        if let Some(top) = &self.top {
            let groups = keys.par_chunks(ABREAST).zip(values.par_chunks_mut(ABREAST));
            groups.with_min_len(PARALLEL_SHARE / ABREAST).for_each(|(keys, values)| {
                let ends = walk(top, keys.iter(), |_| {});
                for ((key, value), end) in keys.iter().zip(values).zip(ends) {
                    *value = end.value_under(key);
                }
            });
        }
        values
    }
}

/// Reads what a change of these keys will need: each node on their way, and its sibling's hash.
pub(super) fn preload<'a, K: MapKey + 'a, V>(top: &Node<K, V>, keys: impl Iterator<Item = &'a K> + Clone) {
    let mut read = 0;
    let ends_of = |node: &Node<K, V>| node.hash().0[0] ^ node.hash().0[31];
    walk(top, keys, |[low, high]| read ^= ends_of(low) ^ ends_of(high));
    std::hint::black_box(read);
}

/// The leaves at which the first `ABREAST` keys end. `passing` sees the children of each branch on the way.
fn walk<'a, 'k, K: MapKey + 'k, V>(
    top: &'a Node<K, V>,
    keys: impl Iterator<Item = &'k K> + Clone,
    mut passing: impl FnMut(&[Node<K, V>; 2]),
) -> [&'a Node<K, V>; ABREAST] {
    let (mut nodes, mut has_moved) = ([top; ABREAST], true);
    while std::mem::take(&mut has_moved) {
        for (node, key) in nodes.iter_mut().zip(keys.clone()) {
            if let Node::Branch(branch) = node {
                passing(&branch.children);
                (*node, has_moved) = (&branch.children[side(key, branch.bit)], true);
            }
        }
    }
    nodes
}
