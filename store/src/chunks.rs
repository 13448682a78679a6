//! Byte strings in sled, cut into small checked values under ascending keys. Large values would
//! cost sled gigabytes of memory, and go to blob files that it never syncs.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};

use paxledger_ledger::Height;

use crate::StoreError;
use crate::error::At;
use crate::folder::{create_folder, entries, sync};

pub(crate) const CHUNK_BYTES: usize = 4_000;
const MARK: &[u8] = b"pxc1";
const CHECK_BYTES: usize = 16;
const FRAMING_BYTES: usize = MARK.len() + size_of::<Key>() + size_of::<u16>() + CHECK_BYTES;
pub(crate) const LARGEST_VALUE_BYTES: usize = CHUNK_BYTES + FRAMING_BYTES;
const INSERT_ATTEMPTS: usize = 64;
const CACHE_BYTES: u64 = 8 << 20;

#[derive(Clone, Copy)]
pub(crate) enum Part {
    Body = 0,
    Head = 1,
}

pub(crate) struct Chunks {
    db: sled::Db,
    /// sled cannot write to a page that it cannot read, so the blocks of such a page go here.
    spare: sled::Tree,
    folder: PathBuf,
}

/// The height, the part and the chunk's number.
pub(crate) type Key = [u8; 13];

pub(crate) fn key_of(height: Height, part: Part, chunk: usize) -> Key {
    let mut key = [part as u8; size_of::<Key>()];
    key[..8].copy_from_slice(&height.to_be_bytes());
    key[9..].copy_from_slice(&(chunk as u32).to_be_bytes());
    key
}

/// Its value holds its key too, so that it can be found without sled.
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

/// An insert also moves some old page, and fails if that one is damaged. sled tries each such page once.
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

/// sled moves old pages, and reuses their space as soon as `sync_file_range` has returned for the
/// new copy. After a power cut both copies of a block that was synced long ago could be gone.
#[cfg(target_os = "linux")]
fn make_writes_synchronous(file: &File) -> std::io::Result<()> {
    use rustix::fs::{IFlags, ioctl_getflags, ioctl_setflags};
    Ok(ioctl_setflags(file, ioctl_getflags(file)? | IFlags::SYNC)?)
}

/// Elsewhere sled calls fsync itself.
#[cfg(not(target_os = "linux"))]
fn make_writes_synchronous(_: &File) -> std::io::Result<()> {
    Ok(())
}

impl Chunks {
    pub fn open(folder: &Path) -> Result<Self, StoreError> {
        create_folder(folder)?;
        // A kill while sled opens leaves such a file, which makes every later open fail.
        for path in
            entries(folder)?.iter().filter(|path| path.extension().is_some_and(|end| end == "generating"))
        {
            std::fs::remove_file(path).at(path)?;
        }
        let data = folder.join("db");
        let file = File::options().create(true).append(true).open(&data).at(&data)?;
        // The same goes for a kill while sled writes its settings, which it does before any data.
        if file.metadata().at(&data)?.len() == 0 && folder.join("conf").exists() {
            std::fs::remove_file(folder.join("conf")).at(folder)?;
        }
        if let Err(cause) = make_writes_synchronous(&file) {
            tracing::warn!(%cause, "this file system cannot make the block store's writes synchronous, so a power cut may damage it");
        }
        let db = sled::Config::new().path(folder).cache_capacity(CACHE_BYTES).flush_every_ms(None).open()?;
        Ok(Self { spare: db.open_tree("spare")?, db, folder: folder.to_owned() })
    }

    /// The head goes last, so a block without one was never whole.
    pub fn put(&self, height: Height, body: &[u8], head: &[u8]) -> Result<(), StoreError> {
        let put_in = |tree| {
            put_part(tree, height, Part::Body, body).and_then(|()| put_part(tree, height, Part::Head, head))
        };
        match put_in(self.tree_of(height)?) {
            Err(cause) if cause.is_damage() => put_in(&self.spare),
            put => put,
        }
    }

    pub fn has(&self, height: Height) -> Result<bool, StoreError> {
        match Self::value(self.tree_of(height)?, height, &key_of(height, Part::Head, 0)) {
            Err(StoreError::DamagedBlock(_)) => Ok(false),
            value => value.map(|_| true),
        }
    }

    fn tree_of(&self, height: Height) -> Result<&sled::Tree, StoreError> {
        Ok(if self.spare.contains_key(key_of(height, Part::Head, 0))? { &self.spare } else { &self.db })
    }

    fn value(tree: &sled::Tree, height: Height, key: &[u8]) -> Result<sled::IVec, StoreError> {
        match tree.get(key).map_err(StoreError::from) {
            Err(cause) if !cause.is_damage() => Err(cause),
            value => value.ok().flatten().ok_or(StoreError::DamagedBlock(height)),
        }
    }

    /// The bytes in `range`, or as many of them as there are.
    pub fn get(&self, height: Height, part: Part, range: Range<usize>) -> Result<Vec<u8>, StoreError> {
        let (tree, mut bytes) = (self.tree_of(height)?, Vec::new());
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

    /// sled's `flush` only calls `sync_file_range`, so each of its files gets a real fsync here.
    pub fn sync(&self) -> Result<(), StoreError> {
        self.db.flush()?;
        let mut paths = entries(&self.folder.join("blobs"))?;
        paths.extend(entries(&self.folder)?);
        for path in paths.iter().chain([&self.folder]) {
            match sync(path) {
                // sled replaces its snapshot files as it goes.
                Err(StoreError::Io { cause, .. }) if cause.kind() == std::io::ErrorKind::NotFound => {}
                synced => synced?,
            }
        }
        Ok(())
    }
}
