//! The order of hashes and keys: that of their bytes, found without a call to `memcmp`.

use std::cmp::Ordering;

use crate::{Hash, PublicKey};

#[inline]
fn compare(a: &[u8; 32], b: &[u8; 32]) -> Ordering {
    let words = |bytes: &[u8; 32]| {
        let halves = bytes.as_chunks::<16>().0;
        (u128::from_be_bytes(halves[0]), u128::from_be_bytes(halves[1]))
    };
    words(a).cmp(&words(b))
}

impl Ord for Hash {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        compare(&self.0, &other.0)
    }
}

impl PartialOrd for Hash {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for PublicKey {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        compare(&self.0, &other.0)
    }
}

impl PartialOrd for PublicKey {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
