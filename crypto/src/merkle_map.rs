//! A persistent crit-bit Merkle tree. Its shape depends on its keys alone, a clone costs nothing,
//! and an update hashes only the paths that it touches.

use std::sync::Arc;

use borsh::BorshSerialize;

use crate::merkle_list::branch_hash;
use crate::{Hash, PublicKey};

const BRANCH: u8 = 2;
const LEAF_TAG: &str = "paxledger/state-leaf/1";

#[derive(Clone)]
pub struct MerkleMap<V> {
    top: Option<Node<V>>,
}

#[derive(Clone)]
enum Node<V> {
    Leaf(Arc<Leaf<V>>),
    Branch(Arc<Branch<V>>),
}

struct Leaf<V> {
    key: PublicKey,
    value: V,
    hash: Hash,
}

/// All keys below a branch agree before `bit`, and part there.
// In this order, a look-up reads one cache line of each branch.
#[repr(C)]
struct Branch<V> {
    bit: u8,
    children: [Node<V>; 2],
    hash: Hash,
    any_key: PublicKey,
}

impl<V> Default for MerkleMap<V> {
    fn default() -> Self {
        Self { top: None }
    }
}

impl<V: Clone + BorshSerialize> MerkleMap<V> {
    pub fn root(&self) -> Hash {
        self.top.as_ref().map_or(Hash::ZERO, |top| *top.hash())
    }

    pub fn get(&self, key: &PublicKey) -> Option<&V> {
        let mut node = self.top.as_ref()?;
        loop {
            match node {
                Node::Branch(branch) => node = &branch.children[side(key, branch.bit)],
                Node::Leaf(leaf) => return (leaf.key == *key).then_some(&leaf.value),
            }
        }
    }

    /// A copy with these values set. Of two values for one key, the first holds.
    pub fn with(&self, changes: impl IntoIterator<Item = (PublicKey, V)>) -> Self {
        let mut leaves: Vec<_> = changes
            .into_iter()
            .map(|(key, value)| Arc::new(Leaf { hash: Hash::tagged(LEAF_TAG, &(&key, &value)), key, value }))
            .collect();
        leaves.sort_by_key(|leaf| leaf.key);
        leaves.dedup_by_key(|leaf| leaf.key);
        Self { top: merge(self.top.as_ref(), &leaves) }
    }

    /// Every entry, in the order of the keys.
    pub fn entries(&self) -> impl Iterator<Item = (&PublicKey, &V)> {
        let mut stack: Vec<&Node<V>> = self.top.iter().collect();
        std::iter::from_fn(move || {
            loop {
                match stack.pop()? {
                    Node::Leaf(leaf) => return Some((&leaf.key, &leaf.value)),
                    Node::Branch(branch) => stack.extend(branch.children.iter().rev()),
                }
            }
        })
    }
}

impl<V> Node<V> {
    fn hash(&self) -> &Hash {
        match self {
            Self::Leaf(leaf) => &leaf.hash,
            Self::Branch(branch) => &branch.hash,
        }
    }

    fn any_key(&self) -> &PublicKey {
        match self {
            Self::Leaf(leaf) => &leaf.key,
            Self::Branch(branch) => &branch.any_key,
        }
    }
}

fn merge<V: Clone>(node: Option<&Node<V>>, sorted: &[Arc<Leaf<V>>]) -> Option<Node<V>> {
    let (Some(first), Some(last)) = (sorted.first(), sorted.last()) else {
        return node.cloned();
    };
    let reference = node.map_or(&first.key, Node::any_key);
    let own_bit = match node {
        Some(Node::Branch(branch)) => Some(branch.bit),
        _ => None,
    };
    let partings = [first_difference(reference, &first.key), first_difference(reference, &last.key), own_bit];
    let Some(bit) = partings.into_iter().flatten().min() else {
        return Some(Node::Leaf(first.clone()));
    };
    let mut old = [None, None];
    match node {
        Some(Node::Branch(branch)) if branch.bit == bit => old = branch.children.each_ref().map(Some),
        _ => old[side(reference, bit)] = node,
    }
    let (low, high) = sorted.split_at(sorted.partition_point(|leaf| side(&leaf.key, bit) == 0));
    let children = [merge(old[0], low)?, merge(old[1], high)?];
    let hash = branch_hash(&[BRANCH, bit], children[0].hash(), children[1].hash());
    Some(Node::Branch(Arc::new(Branch { bit, children, hash, any_key: *reference })))
}

fn side(key: &PublicKey, bit: u8) -> usize {
    usize::from(key.0[usize::from(bit / 8)] >> (7 - bit % 8) & 1)
}

fn first_difference(a: &PublicKey, b: &PublicKey) -> Option<u8> {
    let byte = (0..32).find(|&byte| a.0[byte] != b.0[byte])?;
    Some(byte as u8 * 8 + (a.0[byte] ^ b.0[byte]).leading_zeros() as u8)
}
