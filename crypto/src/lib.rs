//! Hashes (BLAKE3), keys and signatures (Ed25519), and Merkle trees. Nothing here touches a clock, a file or a
//! socket.
//!
//! Every signature is verified by one rule, ZIP-215, alone or in a [`SignatureBatch`], so all nodes agree on which
//! are valid. [`merkle_root`] commits to a block's transactions, and a [`MerkleMap`] to the state.
//!
//! Later releases keep every public item, the bytes of every hash and proof, and which signatures are valid.

#![warn(missing_docs)]

mod hash;
mod hex_text;
mod key;
mod key_cache;
mod lookup;
mod merkle_list;
mod merkle_map;
mod order;
mod verify;

pub use hash::Hash;
pub use hex_text::HexError;
pub use key::{KeyFileError, PublicKey, SecretKey, Signature, Signer};
pub use key_cache::KeyCache;
pub use lookup::{LookupHasher, LookupMap, empty_for_reuse};
pub use merkle_list::{merkle_path, merkle_root, merkle_root_by_path};
pub use merkle_map::{MapKey, MapPath, MerkleMap};
pub use verify::{SignatureBatch, SignatureSink};

/// The fewest items worth giving to another core. A smaller piece of work would not pay for waking a thread.
pub const PARALLEL_SHARE: usize = 1_024;
