use crate::Hash;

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
        [left, right] => branch_hash(&[BRANCH], left, right),
        _ => pair[0],
    };
    level.chunks(2).map(parent).collect()
}

/// Hashes a prefix of at most two bytes and two children, with no allocation.
pub(crate) fn branch_hash(prefix: &[u8], left: &Hash, right: &Hash) -> Hash {
    let mut bytes = [0; 66];
    let (head, children) = bytes.split_at_mut(prefix.len());
    head.copy_from_slice(prefix);
    children[..32].copy_from_slice(&left.0);
    children[32..64].copy_from_slice(&right.0);
    Hash::of(&bytes[..prefix.len() + 64])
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
            hash = branch_hash(&[BRANCH], siblings.next()?, &hash);
        } else if place + 1 < count {
            hash = branch_hash(&[BRANCH], &hash, siblings.next()?);
        }
        (place, count) = (place / 2, count.div_ceil(2));
    }
    siblings.next().is_none().then_some(hash)
}
