//! `Ord` and `Hash` for hashes and keys. Treating the 32 bytes as two integers avoids a call to `memcmp` in every
//! table look-up.

use std::cmp::Ordering;
use std::hash::Hasher;

use crate::{Hash, PublicKey};

/// Big-endian, so the two integers sort as the bytes do.
#[inline]
pub(crate) fn words(bytes: &[u8; 32]) -> [u128; 2] {
    [0, 1].map(|half| u128::from_be_bytes(bytes.as_chunks().0[half]))
}

macro_rules! by_words {
    ($name:ty) => {
        impl Ord for $name {
            #[inline]
            fn cmp(&self, other: &Self) -> Ordering {
                <(_, _)>::from(words(&self.0)).cmp(&words(&other.0).into())
            }
        }

        impl PartialOrd for $name {
            #[inline]
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                Some(self.cmp(other))
            }
        }

        impl std::hash::Hash for $name {
            #[inline]
            fn hash<H: Hasher>(&self, hasher: &mut H) {
                words(&self.0).into_iter().for_each(|word| hasher.write_u128(word));
            }
        }
    };
}

by_words!(Hash);
by_words!(PublicKey);
