//! Blocks' bytes in sled, cut into small checksummed chunks under ascending keys. Large values would cost sled
//! gigabytes of memory, and go to blob files that it never syncs.

use std::ops::Range;
use std::path::Path;

use paxledger_ledger::Height;

use crate::engine::{Engine, Trees};
use crate::{Heights, StoreError};

pub(crate) const CHUNK_BYTES: usize = 4_000;
const MARK: &[u8] = b"pxc1";
const CHECK_BYTES: usize = 16;
const FRAMING_BYTES: usize = MARK.len() + size_of::<Key>() + size_of::<u16>() + CHECK_BYTES;
pub(crate) const LARGEST_VALUE_BYTES: usize = CHUNK_BYTES + FRAMING_BYTES;
const INSERT_ATTEMPTS: usize = 64;

#[derive(Clone, Copy)]
pub(crate) enum Part {
    Body = 0,
    Head = 1,
}

pub(crate) struct Chunks(Engine);

/// The height, the part and the chunk's number.
pub(crate) type Key = [u8; 13];

pub(crate) fn key_of(height: Height, part: Part, chunk: usize) -> Key {
    let mut key = [part as u8; size_of::<Key>()];
    key[..8].copy_from_slice(&height.to_be_bytes());
    key[9..].copy_from_slice(&(chunk as u32).to_be_bytes());
    key
}

/// One value in sled. The value repeats its key, so that a repair can find it in the raw files without sled.
pub(crate) struct Chunk<'a> {
    pub key: Key,
    pub data: &'a [u8],
}

impl<'a> Chunk<'a> {
    /// `None` unless its checksum holds.
    pub fn at_start_of(bytes: &'a [u8]) -> Option<Self> {
        let (key, rest) = bytes.strip_prefix(MARK)?.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (data, rest) = rest.split_at_checked(u16::from_le_bytes(*length).into())?;
        let chunk = Self { key: *key, data };
        rest.starts_with(&chunk.check()[..CHECK_BYTES]).then_some(chunk)
    }

    pub fn value_bytes(&self) -> usize {
        self.data.len() + FRAMING_BYTES
    }

    fn value(&self) -> Vec<u8> {
        let length = (self.data.len() as u16).to_le_bytes();
        [MARK, &self.key, &length, self.data, &self.check()[..CHECK_BYTES]].concat()
    }

    fn check(&self) -> [u8; 32] {
        blake3::Hasher::new().update(self.data).update(&self.key).finalize().into()
    }
}

/// Inserts with retries. sled also moves some old page during an insert, and fails if that page is damaged. It
/// tries each such page only once, so a retry gets past it.
fn insert(tree: &sled::Tree, key: Key, value: sled::IVec) -> sled::Result<()> {
    for _ in 1..INSERT_ATTEMPTS {
        match tree.insert(key, value.clone()) {
            Err(sled::Error::Corruption { .. }) => {}
            inserted => return inserted.map(drop),
        }
    }
    tree.insert(key, value).map(drop)
}

/// The last chunk is always short, which marks the end.
fn put_part(tree: &sled::Tree, height: Height, part: Part, bytes: &[u8]) -> Result<(), StoreError> {
    for chunk in 0..=bytes.len() / CHUNK_BYTES {
        let data = &bytes[chunk * CHUNK_BYTES..bytes.len().min((chunk + 1) * CHUNK_BYTES)];
        let key = key_of(height, part, chunk);
        insert(tree, key, Chunk { key, data }.value().into())?;
    }
    Ok(())
}

fn tree_of(trees: &Trees, height: Height) -> Result<&sled::Tree, StoreError> {
    Ok(if trees.spare.contains_key(key_of(height, Part::Head, 0))? { &trees.spare } else { &trees.main })
}

impl Chunks {
    pub fn open(folder: &Path) -> Result<Self, StoreError> {
        Engine::open(folder).map(Self)
    }

    /// Stores a block. The head is written last, so a block that has no head was never stored in full.
    pub fn put(&self, height: Height, body: &[u8], head: &[u8]) -> Result<(), StoreError> {
        let trees = self.0.trees();
        let put_in = |tree| {
            put_part(tree, height, Part::Body, body).and_then(|()| put_part(tree, height, Part::Head, head))
        };
        match put_in(tree_of(trees, height)?) {
            Err(cause) if cause.is_damage() => put_in(&trees.spare),
            put => put,
        }
    }

    pub fn has(&self, height: Height) -> Result<bool, StoreError> {
        let trees = self.0.trees();
        match Self::value(tree_of(trees, height)?, height, &key_of(height, Part::Head, 0)) {
            Err(StoreError::DamagedBlock(_)) => Ok(false),
            value => value.map(|_| true),
        }
    }

    fn value(tree: &sled::Tree, height: Height, key: &[u8]) -> Result<sled::IVec, StoreError> {
        match tree.get(key).map_err(StoreError::from) {
            Err(cause) if !cause.is_damage() => Err(cause),
            value => value.ok().flatten().ok_or(StoreError::DamagedBlock(height)),
        }
    }

    /// The bytes in `range`, or as many of them as there are.
    pub fn get(&self, height: Height, part: Part, range: Range<usize>) -> Result<Vec<u8>, StoreError> {
        let trees = self.0.trees();
        let (tree, mut bytes) = (tree_of(trees, height)?, Vec::new());
        for chunk in range.start / CHUNK_BYTES..range.end.div_ceil(CHUNK_BYTES) {
            let key = key_of(height, part, chunk);
            let value = Self::value(tree, height, &key)?;
            let checked = Chunk::at_start_of(&value).filter(|chunk| chunk.key == key);
            let Chunk { data, .. } = checked.ok_or(StoreError::DamagedBlock(height))?;
            let start = chunk * CHUNK_BYTES;
            let wanted = range.start.saturating_sub(start)..data.len().min(range.end - start);
            bytes.extend_from_slice(data.get(wanted).unwrap_or_default());
            if data.len() < CHUNK_BYTES {
                break;
            }
        }
        Ok(bytes)
    }

    /// The heights of the blocks that it holds, and their size. It reads the whole database.
    pub fn survey(&self) -> Result<(Heights, u64), StoreError> {
        let (Trees { main, spare }, mut heights, mut bytes) = (self.0.trees(), Heights::default(), 0);
        for row in main.iter().chain(spare.iter()) {
            let (key, value) = row?;
            bytes += value.len().saturating_sub(FRAMING_BYTES) as u64;
            let height = key.first_chunk().map_or(0, |height| Height::from_be_bytes(*height));
            if *key == key_of(height, Part::Head, 0) {
                heights.insert(height..=height);
            }
        }
        Ok((heights, bytes))
    }

    /// Makes all chunks durable. Nothing may be put meanwhile.
    pub fn sync(&self) -> Result<(), StoreError> {
        self.0.sync()
    }
}
