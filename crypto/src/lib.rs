//! Hashes, keys, the one signature rule and Merkle trees. Nothing here touches a clock, a file or a socket.

mod hash;
mod hex_text;
mod key;
mod lookup;
mod merkle_list;
mod merkle_map;
mod verify;

pub use hash::Hash;
pub use hex_text::HexError;
pub use key::{KeyFileError, PublicKey, SecretKey, Signature, Signer};
pub use lookup::LookupMap;
pub use merkle_list::merkle_root;
pub use merkle_map::{MapKey, MerkleMap};
pub use verify::{SignatureBatch, SignatureSink};
