//! A persistent crit-bit Merkle tree. Its shape depends on its keys alone, a clone costs nothing,
//! and an update hashes only the paths that it touches.

mod path;
mod walk;

use std::sync::Arc;

use borsh::BorshSerialize;
use rayon::prelude::*;

pub use self::path::MapPath;
use self::walk::{ABREAST, preload};
use crate::merkle_list::branch_hash;
use crate::{Hash, PARALLEL_SHARE, PublicKey};

const BRANCH: u8 = 2;
const LEAF_TAG: &str = "paxledger/state-leaf/1";

/// 32 bytes that sort as they stand.
pub trait MapKey: Copy + Ord + Send + Sync + BorshSerialize {
    fn bytes(&self) -> &[u8; 32];
}

impl MapKey for PublicKey {
    fn bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

impl MapKey for Hash {
    fn bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

#[derive(Clone)]
pub struct MerkleMap<K, V> {
    top: Option<Node<K, V>>,
}

#[derive(Clone)]
enum Node<K, V> {
    Leaf(Arc<Leaf<K, V>>),
    Branch(Arc<Branch<K, V>>),
}

struct Leaf<K, V> {
    key: K,
    value: V,
    hash: Hash,
}

/// All keys below a branch agree before `bit`, and part there.
// In this order, a look-up reads one cache line of each branch.
#[repr(C)]
struct Branch<K, V> {
    bit: u8,
    children: [Node<K, V>; 2],
    hash: Hash,
    any_key: K,
}

impl<K: MapKey, V> Default for MerkleMap<K, V> {
    fn default() -> Self {
        Self { top: None }
    }
}

impl<K: MapKey, V: Clone + Send + Sync + BorshSerialize> MerkleMap<K, V> {
    pub fn root(&self) -> Hash {
        self.top.as_ref().map_or(Hash::ZERO, |top| *top.hash())
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        let mut node = self.top.as_ref()?;
        loop {
            match node {
                Node::Branch(branch) => node = &branch.children[side(key, branch.bit)],
                Node::Leaf(_) => return node.value_under(key),
            }
        }
    }

    /// A copy with these values set. Of two values for one key, the first holds.
    pub fn with(&self, changes: impl IntoIterator<Item = (K, V)>) -> Self {
        let mut changes: Vec<_> = changes.into_iter().collect();
        changes.sort_by_cached_key(|(key, _)| *key);
        changes.dedup_by_key(|(key, _)| *key);
        let leaf =
            |(key, value)| Arc::new(Leaf { hash: Hash::tagged(LEAF_TAG, &(&key, &value)), key, value });
        let leaves: Vec<_> = changes.into_par_iter().with_min_len(PARALLEL_SHARE).map(leaf).collect();
        Self { top: merge(self.top.as_ref(), &leaves) }
    }

    pub fn insert(&mut self, key: K, value: V) {
        *self = self.with([(key, value)]);
    }

    pub fn remove(&mut self, key: &K) {
        self.top = self.top.as_ref().and_then(|top| without(top, key));
    }

    /// Every entry, in the order of the keys.
    pub fn entries(&self) -> impl Iterator<Item = (&K, &V)> {
        self.starting_with(&[])
    }

    /// The entries whose keys start with `prefix`, in order.
    pub fn starting_with<'a>(
        &'a self,
        prefix: &[u8],
    ) -> impl Iterator<Item = (&'a K, &'a V)> + use<'a, K, V> {
        self.starting_with_after(prefix, None)
    }

    /// The same, from the first key past `after`, which need not be in the map. Those before it cost nothing.
    pub fn starting_with_after<'a>(
        &'a self,
        prefix: &[u8],
        after: Option<K>,
    ) -> impl Iterator<Item = (&'a K, &'a V)> + use<'a, K, V> {
        let mut top = self.top.as_ref();
        while let Some(Node::Branch(branch)) = top
            && let Some(byte) = prefix.get(usize::from(branch.bit / 8))
        {
            top = Some(&branch.children[bit_of(*byte, branch.bit)]);
        }
        let mut stack = Vec::from_iter(top.filter(|top| top.any_key().bytes().starts_with(prefix)));
        std::iter::from_fn(move || {
            loop {
                match stack.pop()? {
                    node if after.is_some_and(|after| node.is_passed_by(&after)) => {}
                    Node::Leaf(leaf) => return Some((&leaf.key, &leaf.value)),
                    Node::Branch(branch) => stack.extend(branch.children.iter().rev()),
                }
            }
        })
    }
}

impl<K: MapKey, V> Node<K, V> {
    fn hash(&self) -> &Hash {
        match self {
            Self::Leaf(leaf) => &leaf.hash,
            Self::Branch(branch) => &branch.hash,
        }
    }

    fn value_under(&self, key: &K) -> Option<&V> {
        match self {
            Self::Leaf(leaf) if leaf.key == *key => Some(&leaf.value),
            _ => None,
        }
    }

    fn any_key(&self) -> &K {
        match self {
            Self::Leaf(leaf) => &leaf.key,
            Self::Branch(branch) => &branch.any_key,
        }
    }

    /// True only if no key below it is past `key`.
    fn is_passed_by(&self, key: &K) -> bool {
        match self {
            Self::Leaf(leaf) => leaf.key <= *key,
            Self::Branch(branch) => {
                branch.any_key < *key
                    && first_difference(&branch.any_key, key).is_some_and(|bit| bit < branch.bit)
            }
        }
    }
}

fn merge<K: MapKey, V: Clone + Send + Sync>(
    node: Option<&Node<K, V>>,
    sorted: &[Arc<Leaf<K, V>>],
) -> Option<Node<K, V>> {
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
    let half = |old: Option<&Node<K, V>>, half: &[Arc<Leaf<K, V>>]| {
        if let Some(old) = old.filter(|_| half.len() <= ABREAST && sorted.len() > ABREAST) {
            preload(old, half.iter().map(|leaf| &leaf.key));
        }
        merge(old, half)
    };
    let (low, high) = if low.len().min(high.len()) >= PARALLEL_SHARE {
        rayon::join(|| half(old[0], low), || half(old[1], high))
    } else {
        (half(old[0], low), half(old[1], high))
    };
    Some(join(bit, [low?, high?]))
}

fn without<K: MapKey, V: Clone>(node: &Node<K, V>, key: &K) -> Option<Node<K, V>> {
    let branch = match node {
        Node::Leaf(leaf) => return (leaf.key != *key).then(|| node.clone()),
        Node::Branch(branch) => branch,
    };
    let (side, mut children) = (side(key, branch.bit), branch.children.clone());
    let Some(rest) = without(&children[side], key) else { return Some(children[1 - side].clone()) };
    children[side] = rest;
    Some(join(branch.bit, children))
}

fn join<K: MapKey, V>(bit: u8, children: [Node<K, V>; 2]) -> Node<K, V> {
    let hash = branch_hash([BRANCH, bit], children[0].hash(), children[1].hash());
    Node::Branch(Arc::new(Branch { bit, hash, any_key: *children[0].any_key(), children }))
}

fn side(key: &impl MapKey, bit: u8) -> usize {
    bit_of(key.bytes()[usize::from(bit / 8)], bit)
}

fn bit_of(byte: u8, bit: u8) -> usize {
    usize::from(byte >> (7 - bit % 8) & 1)
}

fn first_difference<K: MapKey>(a: &K, b: &K) -> Option<u8> {
    let (a, b) = (a.bytes(), b.bytes());
    let byte = (0..32).find(|&byte| a[byte] != b[byte])?;
    Some(byte as u8 * 8 + (a[byte] ^ b[byte]).leading_zeros() as u8)
}
