//! Finds chunks by scanning the raw files of a damaged sled database. sled itself would refuse or drop far more than
//! what is damaged.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use paxledger_ledger::Height;

use crate::StoreError;
use crate::chunks::{CHUNK_BYTES, Chunk, Key, LARGEST_VALUE_BYTES, Part, key_of};
use crate::engine::DATA;
use crate::error::{At, is_the_systems_fault};
use crate::folder::entries;

const WINDOW_BYTES: usize = 256 << 10;

pub(crate) struct Salvage {
    files: Vec<PathBuf>,
    /// The file's place in `files`, and the offset.
    places: BTreeMap<Key, (usize, u64)>,
}

/// Reads a part of a file. Where the disk cannot read it, the result is short or empty, and not an error.
fn read_at(path: &Path, offset: u64, length: usize) -> Result<Vec<u8>, StoreError> {
    let mut bytes = Vec::with_capacity(length);
    let read = |mut file: File| {
        file.seek(SeekFrom::Start(offset))?;
        file.take(length as u64).read_to_end(&mut bytes)
    };
    match File::open(path).and_then(read) {
        Err(cause) if is_the_systems_fault(&cause) => Err(cause).at(path),
        _ => Ok(bytes),
    }
}

impl Salvage {
    pub fn of(folder: &Path) -> Result<Self, StoreError> {
        let blobs = folder.join("blobs");
        let mut files = if blobs.is_dir() { entries(&blobs)? } else { Vec::new() };
        files.push(folder.join(DATA));
        let mut places = BTreeMap::new();
        for (file, path) in files.iter().enumerate() {
            let (mut offset, length) = (0, path.metadata().map_or(0, |file| file.len()));
            while offset < length {
                let (window, mut start) = (read_at(path, offset, WINDOW_BYTES + LARGEST_VALUE_BYTES)?, 0);
                while start < WINDOW_BYTES {
                    // A chunk is stepped over, so that a client's bytes in it cannot pass for another.
                    let chunk = window.get(start..).and_then(Chunk::at_start_of);
                    places.extend(chunk.as_ref().map(|chunk| (chunk.key, (file, offset + start as u64))));
                    start += chunk.map_or(1, |chunk| chunk.value_bytes());
                }
                offset += start as u64;
            }
        }
        Ok(Self { files, places })
    }

    pub fn get(&self, height: Height, part: Part) -> Result<Vec<u8>, StoreError> {
        let (mut bytes, lost) = (Vec::new(), || StoreError::DamagedBlock(height));
        for number in 0.. {
            let (file, offset) = self.places.get(&key_of(height, part, number)).ok_or_else(lost)?;
            let value = read_at(&self.files[*file], *offset, LARGEST_VALUE_BYTES)?;
            let Chunk { data, .. } = Chunk::at_start_of(&value).ok_or_else(lost)?;
            bytes.extend_from_slice(data);
            if data.len() < CHUNK_BYTES {
                break;
            }
        }
        Ok(bytes)
    }
}
