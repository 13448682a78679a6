use crate::Hash;

const BRANCH: u8 = 1;

/// The root over `leaves`, which must be tagged hashes. An odd node moves up unchanged, as in RFC 6962.
pub fn merkle_root(mut leaves: Vec<Hash>) -> Hash {
    while leaves.len() > 1 {
        leaves = leaves
            .chunks(2)
            .map(|pair| match pair {
                [left, right] => branch_hash(&[BRANCH], left, right),
                _ => pair[0],
            })
            .collect();
    }
    leaves.pop().unwrap_or(Hash::ZERO)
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
