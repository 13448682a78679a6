//! Updates. Each makes a new tree, which shares every unchanged subtree with the old one.

use std::sync::Arc;

use borsh::BorshSerialize;
use itertools::Itertools;

use super::bucket::{BUCKET_LEAVES, Bucket, Source, halves, hash_of};
use super::walk::{ABREAST, preload};
use super::{BRANCH, Below, Branch, MapKey, Node, first_difference, side};
use crate::PARALLEL_SHARE;
use crate::merkle_list::branch_hash;

pub(super) fn merge<K: MapKey, V: Clone + Send + Sync + BorshSerialize>(
    node: Option<&Node<K, V>>,
    sorted: &[Source<'_, K, V>],
) -> Option<Node<K, V>> {
    let (Some(first), Some(last)) = (sorted.first(), sorted.last()) else { return node.cloned() };
    let (own_bit, branch) = match node.map(|node| &node.below) {
        None => return build(sorted),
        Some(Below::Bucket(bucket)) => {
            let changes = sorted.iter().map(|change| Source { ..*change });
            let both = changes.merge_join_by(bucket.sources(), |new, old| new.key.cmp(old.key));
            let mut merged = Vec::with_capacity(sorted.len() + BUCKET_LEAVES);
            merged.extend(both.map(|both| both.reduce(|new, _| new)));
            return build(&merged);
        }
        Some(Below::Branch(bit, branch)) => (*bit, branch),
    };
    let partings = [first, last].map(|end| first_difference(&branch.any_key, end.key));
    let bit = partings.into_iter().flatten().fold(own_bit, u8::min);
    let mut old = [None, None];
    if bit == own_bit {
        old = branch.children.each_ref().map(Some);
    } else {
        old[side(&branch.any_key, bit)] = node;
    }
    let parts = sorted.split_at(sorted.partition_point(|change| side(change.key, bit) == 0)).into();
    join_parts(bit, parts, |side, part| {
        if let Some(old) = old[side].filter(|_| part.len() <= ABREAST && sorted.len() > ABREAST) {
            preload(old, part.iter().map(|change| change.key));
        }
        merge(old[side], part)
    })
}

fn build<K: MapKey, V: Clone + Send + Sync + BorshSerialize>(
    sorted: &[Source<'_, K, V>],
) -> Option<Node<K, V>> {
    if (1..=BUCKET_LEAVES).contains(&sorted.len()) {
        let bucket = Bucket::of(sorted);
        return Some(Node { hash: hash_of(&bucket.leaves), below: Below::Bucket(bucket) });
    }
    let (bit, parts) = halves(sorted, |source| source.key)?;
    join_parts(bit, parts, |_, part| build(part))
}

pub(super) fn without<K: MapKey, V: Clone + Send + Sync + BorshSerialize>(
    node: &Node<K, V>,
    key: &K,
) -> Option<Node<K, V>> {
    let (bit, branch) = match &node.below {
        Below::Bucket(bucket) => {
            return build(&bucket.sources().filter(|kept| kept.key != key).collect_vec());
        }
        Below::Branch(bit, branch) => (*bit, branch),
    };
    let (side, mut children) = (side(key, bit), branch.children.clone());
    let Some(rest) = without(&children[side], key) else { return Some(children[1 - side].clone()) };
    children[side] = rest;
    Some(join(bit, children))
}

/// `child` makes each side from its part, on two cores if both are large.
fn join_parts<K: MapKey, V: Send + Sync, T: Sync>(
    bit: u8,
    [low, high]: [&[T]; 2],
    child: impl Fn(usize, &[T]) -> Option<Node<K, V>> + Sync,
) -> Option<Node<K, V>> {
    let (low, high) = if low.len().min(high.len()) >= PARALLEL_SHARE {
        rayon::join(|| child(0, low), || child(1, high))
    } else {
        (child(0, low), child(1, high))
    };
    Some(join(bit, [low?, high?]))
}

fn join<K: MapKey, V>(bit: u8, children: [Node<K, V>; 2]) -> Node<K, V> {
    let hash = branch_hash([BRANCH, bit], &children[0].hash, &children[1].hash);
    Node { hash, below: Below::Branch(bit, Arc::new(Branch { any_key: *children[0].any_key(), children })) }
}
