//! The one hash function, and hashing with a domain separator.

use borsh::{BorshDeserialize, BorshSerialize};

use crate::hex_text::hex_text;

/// A BLAKE3 hash. As text it is 64 hex digits, and `Debug` shows the first 8.
#[derive(Clone, Copy, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Hash(pub [u8; 32]);

hex_text!(Hash, 32);

impl Hash {
    /// Stands for "none", as in the root of an empty tree or the parent of block 0.
    pub const ZERO: Self = Self([0; 32]);

    /// Hashes raw bytes. For a structured value use [`Self::tagged`], so that it cannot pass for another kind.
    pub fn of(bytes: &[u8]) -> Self {
        Self(*blake3::hash(bytes).as_bytes())
    }

    /// Hashes `tag`, then `value` in Borsh. The tag is a domain separator: the caller must give each kind of value
    /// its own, and no tag may be a prefix of another.
    pub fn tagged(tag: &str, value: &impl BorshSerialize) -> Self {
        let mut bytes = Vec::with_capacity(256);
        bytes.extend_from_slice(tag.as_bytes());
        value.serialize(&mut bytes).expect("Borsh writes to memory without fail");
        Self::of(&bytes)
    }
}
