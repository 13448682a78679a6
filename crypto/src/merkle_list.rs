//! A Merkle tree over a list, such as a block's transactions, and proofs that an item is in it.

use rayon::prelude::*;

use crate::{Hash, PARALLEL_SHARE};

const BRANCH: u8 = 1;

/// The root over `leaves`, or zero for none. An odd node moves up unchanged, as in RFC 6962. Each leaf must come
/// from [`Hash::tagged`], so that it cannot pass for a branch.
pub fn merkle_root(mut leaves: Vec<Hash>) -> Hash {
    while leaves.len() > 1 {
        leaves = level_above(&leaves);
    }
    leaves.pop().unwrap_or(Hash::ZERO)
}

fn level_above(level: &[Hash]) -> Vec<Hash> {
    let parent = |pair: &[Hash]| match pair {
        [left, right] => branch_hash([BRANCH, 0], left, right),
        _ => pair[0],
    };
    level.par_chunks(2).with_min_len(4 * PARALLEL_SHARE).map(parent).collect()
}

/// The kind of branch goes into BLAKE3's key, so that the two children fill exactly one of its blocks.
pub(crate) fn branch_hash(kind: [u8; 2], left: &Hash, right: &Hash) -> Hash {
    let mut key = *b"paxledger/merkle-tree-branch/1..";
    key[30..].copy_from_slice(&kind);
    Hash(blake3::keyed_hash(&key, [left.0, right.0].as_flattened()).into())
}

/// The inclusion proof for the leaf at index `place`: its siblings on the way to the root, lowest first.
pub fn merkle_path(mut leaves: Vec<Hash>, mut place: usize) -> Vec<Hash> {
    let mut path = Vec::new();
    while leaves.len() > 1 {
        path.extend(leaves.get(place ^ 1));
        (leaves, place) = (level_above(&leaves), place / 2);
    }
    path
}

/// Checks an inclusion proof: gives the root of a list of `count` leaves that has `leaf` at index `place`. The
/// caller must compare that with a root that it trusts. `None` if `path` has the wrong length for that index.
pub fn merkle_root_by_path(leaf: Hash, mut place: usize, mut count: usize, path: &[Hash]) -> Option<Hash> {
    let (mut hash, mut siblings) = ((place < count).then_some(leaf)?, path.iter());
    while count > 1 {
        if place % 2 == 1 {
            hash = branch_hash([BRANCH, 0], siblings.next()?, &hash);
        } else if place + 1 < count {
            hash = branch_hash([BRANCH, 0], &hash, siblings.next()?);
        }
        (place, count) = (place / 2, count.div_ceil(2));
    }
    siblings.next().is_none().then_some(hash)
}
