//! What stays on the local disk of a file that is in the bucket.
//!
//! ```text
//! stub = "paxledger/stub/1\n" | size u64 | BLAKE3 of those two | BLAKE3 of each piece
//! ```
//!
//! The pieces' hashes have no checksum of their own: a damaged one fails its piece, which is then mended.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;

use blake3::{Hash, OUT_LEN};

use super::limits::PIECE_BYTES;

const MAGIC: &[u8] = b"paxledger/stub/1\n";
const HEAD_BYTES: usize = MAGIC.len() + size_of::<u64>() + OUT_LEN;

/// The hashes stay on disk, so that memory does not follow the size of the bucket.
pub(super) struct Stub {
    pub size: u64,
    file: File,
}

pub(super) fn hashes_of(bytes: &[u8]) -> impl Iterator<Item = Hash> {
    bytes.chunks(PIECE_BYTES as usize).map(blake3::hash)
}

impl Stub {
    pub fn encode(size: u64, hashes: &[Hash]) -> Vec<u8> {
        let mut bytes = [MAGIC, &size.to_le_bytes()].concat();
        let check = blake3::hash(&bytes);
        bytes.extend([check].iter().chain(hashes).flat_map(Hash::as_bytes));
        bytes
    }

    pub fn open(path: &Path) -> io::Result<Self> {
        let (file, mut head) = (File::open(path)?, [0; HEAD_BYTES]);
        file.read_exact_at(&mut head, 0)?;
        let size = head[MAGIC.len()..].first_chunk().map(|size| u64::from_le_bytes(*size));
        let size = size.filter(|size| Self::encode(*size, &[]) == head);
        let size = size.ok_or_else(|| io::Error::new(ErrorKind::InvalidData, "its stub's checksum fails"))?;
        Ok(Self { size, file })
    }

    pub fn hash_of(&self, piece: u64) -> io::Result<Hash> {
        let mut hash = [0; OUT_LEN];
        self.file.read_exact_at(&mut hash, HEAD_BYTES as u64 + piece * OUT_LEN as u64)?;
        Ok(hash.into())
    }
}
