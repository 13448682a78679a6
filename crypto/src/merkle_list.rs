use rayon::prelude::*;

use crate::{Hash, PARALLEL_SHARE};

const BRANCH: u8 = 1;

/// The root over `leaves`, which must be tagged hashes. An odd node moves up unchanged, as in RFC 6962.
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

/// The siblings on the way from the leaf at `place` to the root, lowest first.
pub fn merkle_path(mut leaves: Vec<Hash>, mut place: usize) -> Vec<Hash> {
    let mut path = Vec::new();
    while leaves.len() > 1 {
        path.extend(leaves.get(place ^ 1));
        (leaves, place) = (level_above(&leaves), place / 2);
    }
    path
}

/// The root of a list of `count` leaves that has `leaf` at `place`. `None` if `path` does not fit that place.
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
