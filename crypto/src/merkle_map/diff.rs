//! Comparing two maps. Subtrees with equal hashes are skipped, so the cost follows the differences and not the size.

use itertools::{EitherOrBoth, Itertools};

use super::bucket::Leaf;
use super::{Below, MapKey, MerkleMap, Node, side};

impl<K: MapKey, V> MerkleMap<K, V> {
    /// Calls `each` once with every key that only one of the maps has, or under which their values differ.
    pub fn for_each_difference(&self, other: &Self, mut each: impl FnMut(&K)) {
        compare(self.top.as_ref(), other.top.as_ref(), &mut each);
    }
}

fn compare<K: MapKey, V>(a: Option<&Node<K, V>>, b: Option<&Node<K, V>>, each: &mut impl FnMut(&K)) {
    if a.map(|a| a.hash) == b.map(|b| b.hash) {
        return;
    }
    match (a.map(|a| &a.below), b.map(|b| &b.below)) {
        (Some(Below::Branch(a_bit, _)), Some(Below::Branch(b_bit, _))) => {
            let bit = *a_bit.min(b_bit);
            split(a, bit).into_iter().zip(split(b, bit)).for_each(|(a, b)| compare(a, b, each));
        }
        (Some(Below::Bucket(a)), Some(Below::Bucket(b))) => compare_leaves(&*a.leaves, &*b.leaves, each),
        // One side has at most a bucket's leaves, so nearly all of the other's are differences.
        _ => compare_leaves(leaves(a), leaves(b), each),
    }
}

/// A branch's keys on each side of `bit`, which is no later than its own.
fn split<K: MapKey, V>(node: Option<&Node<K, V>>, bit: u8) -> [Option<&Node<K, V>>; 2] {
    match node.map(|node| &node.below) {
        Some(Below::Branch(own, branch)) if *own == bit => branch.children.each_ref().map(Some),
        _ => [0, 1].map(|wanted| node.filter(|node| side(node.any_key(), bit) == wanted)),
    }
}

fn leaves<K, V>(top: Option<&Node<K, V>>) -> impl Iterator<Item = &Leaf<K, V>> {
    let mut stack = Vec::from_iter(top);
    let buckets = std::iter::from_fn(move || {
        loop {
            match &stack.pop()?.below {
                Below::Bucket(bucket) => return Some(&*bucket.leaves),
                Below::Branch(_, branch) => stack.extend(branch.children.iter().rev()),
            }
        }
    });
    buckets.flatten()
}

fn compare_leaves<'a, K: MapKey + 'a, V: 'a>(
    a: impl IntoIterator<Item = &'a Leaf<K, V>>,
    b: impl IntoIterator<Item = &'a Leaf<K, V>>,
    each: &mut impl FnMut(&K),
) {
    for pair in a.into_iter().merge_join_by(b, |a, b| a.key.cmp(&b.key)) {
        if !matches!(pair, EitherOrBoth::Both(a, b) if a.hash == b.hash) {
            each(&pair.into_left().key);
        }
    }
}
