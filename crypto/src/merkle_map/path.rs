//! Proofs of what a map holds under a key, or that it holds nothing there, for someone who has only its root.

use borsh::{BorshDeserialize, BorshSerialize};

use super::bucket::{halves, hash_of};
use super::{BRANCH, Below, LEAF_TAG, MapKey, MerkleMap, side};
use crate::Hash;
use crate::merkle_list::branch_hash;

/// A proof of membership or of absence: the path that a look-up takes. It ends at the key's own leaf if there is
/// one, and otherwise at another key's.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[doc(alias = "Merkle proof")]
pub struct MapPath<K, V> {
    /// `None` in an empty map.
    leaf: Option<(K, V)>,
    /// Each branch's bit and the hash of its other child, lowest first.
    branches: Vec<(u8, Hash)>,
}

impl<K: MapKey, V: Clone> MerkleMap<K, V> {
    /// The proof of what the map holds under `key`, or that it holds nothing there.
    pub fn path(&self, key: &K) -> MapPath<K, V> {
        let (mut node, mut branches) = (self.top.as_ref(), Vec::new());
        let mut leaves = loop {
            match node.map(|node| &node.below) {
                Some(Below::Branch(bit, branch)) => {
                    branches.push((*bit, branch.children[1 - side(key, *bit)].hash));
                    node = Some(&branch.children[side(key, *bit)]);
                }
                Some(Below::Bucket(bucket)) => break &*bucket.leaves,
                None => break &[],
            }
        };
        while let Some((bit, parts)) = halves(leaves, |leaf| &leaf.key) {
            branches.push((bit, hash_of(parts[1 - side(key, bit)])));
            leaves = parts[side(key, bit)];
        }
        branches.reverse();
        MapPath { leaf: leaves.first().map(|leaf| (leaf.key, leaf.value.clone())), branches }
    }
}

impl<K: MapKey, V: BorshSerialize> MapPath<K, V> {
    /// Checks the proof: gives a root, and what the map with that root holds under `key`. The caller must compare
    /// the root with one that it trusts.
    ///
    /// Each turn is taken from `key` and not from the leaf, so a path to any leaf but the one that a look-up
    /// reaches gives a root that no map has.
    pub fn look_up(&self, key: &K) -> (Hash, Option<&V>) {
        let leaf = self.leaf.as_ref().map_or(Hash::ZERO, |leaf| Hash::tagged(LEAF_TAG, leaf));
        let root = self.branches.iter().fold(leaf, |below, (bit, other)| match side(key, *bit) {
            0 => branch_hash([BRANCH, *bit], &below, other),
            _ => branch_hash([BRANCH, *bit], other, &below),
        });
        (root, self.leaf.as_ref().filter(|(found, _)| found == key).map(|(_, value)| value))
    }
}
