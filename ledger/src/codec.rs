//! Borsh, for types that hold transactions. An id covers the genesis hash, which is neither sent
//! nor stored with each transaction, so their decoders take it as an argument.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;

/// The inverse of `BorshSerialize`, for types that may hold transactions.
pub trait Decode: Sized {
    /// Reads one value from the front of `input`, and advances it. Transactions are checked for form, but their
    /// signatures are not verified.
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self>;
}

/// A value's Borsh bytes, as they are hashed, sent and stored.
pub fn encode(value: &impl BorshSerialize) -> Vec<u8> {
    borsh::to_vec(value).expect("Borsh writes to memory without fail")
}

/// Decodes all of `bytes`: anything left over is an error.
pub fn decode_exact<T: Decode>(mut bytes: &[u8], genesis: &Hash) -> io::Result<T> {
    let value = T::decode(&mut bytes, genesis)?;
    if bytes.is_empty() {
        Ok(value)
    } else {
        Err(io::Error::new(io::ErrorKind::InvalidData, format!("{} bytes after the end", bytes.len())))
    }
}

impl<T: Decode> Decode for Vec<T> {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        // Nothing is reserved up front, so a false length costs no memory.
        (0..u32::deserialize(input)?).map(|_| T::decode(input, genesis)).collect()
    }
}

impl<T: Decode> Decode for Arc<T> {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        T::decode(input, genesis).map(Arc::new)
    }
}
