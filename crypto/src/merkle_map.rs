//! A Merkle map: a persistent (copy-on-write) crit-bit tree. Its shape depends on its keys alone, a clone is cheap,
//! and an update hashes only the buckets that it touches and the paths to them.

mod bucket;
mod change;
mod diff;
mod path;
mod walk;

use std::sync::Arc;

use borsh::BorshSerialize;

use self::bucket::{Bucket, Leaf, Source};
use self::change::{merge, without};
pub use self::path::MapPath;
use crate::order::words;
use crate::{Hash, PublicKey};

const BRANCH: u8 = 2;
const LEAF_TAG: &str = "paxledger/state-leaf/1";

/// A key of 32 bytes. Its `Ord` must be the order of those bytes.
pub trait MapKey: Copy + Ord + Send + Sync + BorshSerialize {
    /// The tree branches on their bits, most significant first.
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

/// A sorted map with a hash that commits to its contents. Equal contents give an equal [`Self::root`], whatever the
/// order of the updates.
#[derive(Clone)]
pub struct MerkleMap<K, V> {
    top: Option<Node<K, V>>,
}

#[derive(Clone)]
struct Node<K, V> {
    below: Below<K, V>,
    hash: Hash,
}

#[derive(Clone)]
enum Below<K, V> {
    Bucket(Bucket<K, V>),
    /// All keys below agree before this bit, and differ at it.
    Branch(u8, Arc<Branch<K, V>>),
}

// The key comes first, to share a cache line with the reference count.
#[repr(C)]
struct Branch<K, V> {
    any_key: K,
    children: [Node<K, V>; 2],
}

impl<K: MapKey, V> Default for MerkleMap<K, V> {
    fn default() -> Self {
        Self { top: None }
    }
}

impl<K: MapKey, V: Clone + Send + Sync + BorshSerialize> MerkleMap<K, V> {
    /// The hash of the whole map, or zero if it is empty. It is kept up to date, so asking costs nothing.
    pub fn root(&self) -> Hash {
        self.top.as_ref().map_or(Hash::ZERO, |top| top.hash)
    }

    /// The value under `key`. For many keys, [`Self::get_many`] is quicker.
    pub fn get(&self, key: &K) -> Option<&V> {
        let mut node = self.top.as_ref()?;
        loop {
            match &node.below {
                Below::Branch(bit, branch) => node = &branch.children[side(key, *bit)],
                Below::Bucket(bucket) => return bucket.get(key),
            }
        }
    }

    /// A copy of the map with these values set. If a key comes twice, its first value wins.
    pub fn with(&self, changes: impl IntoIterator<Item = (K, V)>) -> Self {
        let changes: Vec<_> = changes.into_iter().collect();
        let mut sorted: Vec<_> =
            changes.iter().map(|(key, value)| Source { key, value, hash: None }).collect();
        sorted.sort_by_key(|change| change.key);
        sorted.dedup_by_key(|change| change.key);
        Self { top: merge(self.top.as_ref(), &sorted) }
    }

    /// Sets one value, and hashes the path to it again. For many, one call of [`Self::with`] is much quicker.
    pub fn insert(&mut self, key: K, value: V) {
        *self = self.with([(key, value)]);
    }

    /// Removes the key, if it is there.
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

    /// [`Self::starting_with`], from the first key above `after`, which need not be in the map. It seeks there
    /// without walking the keys before it.
    pub fn starting_with_after<'a>(
        &'a self,
        prefix: &[u8],
        after: Option<K>,
    ) -> impl Iterator<Item = (&'a K, &'a V)> + use<'a, K, V> {
        let mut top = self.top.as_ref();
        while let Some(Below::Branch(bit, branch)) = top.map(|top| &top.below)
            && let Some(byte) = prefix.get(usize::from(bit / 8))
        {
            top = Some(&branch.children[bit_of(*byte, *bit)]);
        }
        let may_match = |top: &&Node<K, V>| {
            matches!(top.below, Below::Bucket(_)) || top.any_key().bytes().starts_with(prefix)
        };
        let mut stack = Vec::from_iter(top.filter(may_match));
        let buckets = std::iter::from_fn(move || {
            loop {
                match &stack.pop()?.below {
                    Below::Bucket(bucket) => return Some(&*bucket.leaves),
                    Below::Branch(bit, branch)
                        if after.is_some_and(|after| branch.is_passed_by(*bit, &after)) => {}
                    Below::Branch(_, branch) => stack.extend(branch.children.iter().rev()),
                }
            }
        });
        let prefix = prefix.to_vec();
        // Not `starts_with`, which calls `memcmp` for each leaf even if the prefix is empty.
        let is_wanted = move |leaf: &&Leaf<K, V>| {
            after < Some(leaf.key) && leaf.key.bytes().iter().take(prefix.len()).eq(&prefix)
        };
        buckets.flatten().filter(is_wanted).map(|leaf| (&leaf.key, &leaf.value))
    }
}

impl<K: MapKey, V> Node<K, V> {
    fn any_key(&self) -> &K {
        match &self.below {
            Below::Bucket(bucket) => &bucket.leaves[0].key,
            Below::Branch(_, branch) => &branch.any_key,
        }
    }
}

impl<K: MapKey, V> Branch<K, V> {
    /// Whether a scan that starts after `key` can skip this branch, which splits at `bit`. It is true only if no
    /// key below is above `key`.
    fn is_passed_by(&self, bit: u8, key: &K) -> bool {
        self.any_key < *key && first_difference(&self.any_key, key).is_some_and(|parting| parting < bit)
    }
}

fn side(key: &impl MapKey, bit: u8) -> usize {
    bit_of(key.bytes()[usize::from(bit / 8)], bit)
}

fn bit_of(byte: u8, bit: u8) -> usize {
    usize::from(byte >> (7 - bit % 8) & 1)
}

fn first_difference<K: MapKey>(a: &K, b: &K) -> Option<u8> {
    let ([a_high, a_low], [b_high, b_low]) = (words(a.bytes()), words(b.bytes()));
    match (a_high ^ b_high, a_low ^ b_low) {
        (0, 0) => None,
        (0, low) => Some(128 + low.leading_zeros() as u8),
        (high, _) => Some(high.leading_zeros() as u8),
    }
}
