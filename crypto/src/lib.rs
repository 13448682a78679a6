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
pub use merkle_list::{merkle_path, merkle_root, merkle_root_by_path};
pub use merkle_map::{MapKey, MapPath, MerkleMap};
pub use verify::{SignatureBatch, SignatureSink};
