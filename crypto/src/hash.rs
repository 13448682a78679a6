use borsh::{BorshDeserialize, BorshSerialize};

use crate::hex_text::hex_text;

/// A BLAKE3 hash.
#[derive(Clone, Copy, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Hash(pub [u8; 32]);

hex_text!(Hash, 32);

impl Hash {
    pub const ZERO: Self = Self([0; 32]);

    pub fn of(bytes: &[u8]) -> Self {
        Self(*blake3::hash(bytes).as_bytes())
    }

    /// Hashes `tag`, then `value` in Borsh. Each kind of value has its own tag, and no tag starts another.
    pub fn tagged(tag: &str, value: &impl BorshSerialize) -> Self {
        let mut bytes = Vec::with_capacity(256);
        bytes.extend_from_slice(tag.as_bytes());
        value.serialize(&mut bytes).expect("Borsh writes to memory without fail");
        Self::of(&bytes)
    }
}
