//! The list of archive files. It takes 40 bytes of memory for each, and comes from their names alone.

use std::cmp::Reverse;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use paxledger_crypto::Hash;
use paxledger_ledger::Height;

use super::RangeInfo;
use super::file::ArchiveFile;
use super::name::FileName;
use super::shelf::{Shelf, read_error};
use crate::chunks::Part;
use crate::{DataFolder, Heights, StoreError};

pub(crate) struct Files {
    pub(super) shelf: Shelf,
    pub(super) genesis: Hash,
    /// Lowest first, and never overlapping.
    names: RwLock<Vec<FileName>>,
    last_serial: AtomicU64,
}

impl Files {
    pub fn open(data: &DataFolder) -> Result<Self, StoreError> {
        Self::on(Shelf::of(data, None)?, data.genesis())
    }

    /// It deletes the files that others have replaced, which a crash may have left.
    pub(super) fn on(shelf: Shelf, genesis: Hash) -> Result<Self, StoreError> {
        let mut found: Vec<_> = shelf.names()?.iter().filter_map(|name| FileName::parse(name)).collect();
        // A file covers all that it replaces, so it comes before them.
        found.sort_unstable_by_key(|name| (name.first, Reverse(name.last), Reverse(name.serial)));
        found.dedup();
        let mut names: Vec<FileName> = Vec::with_capacity(found.len());
        for name in found {
            match names.last().filter(|before| before.last >= name.first) {
                None => names.push(name),
                Some(before) if before.last >= name.last && before.serial > name.serial => {
                    shelf.remove(&name.to_string())?;
                }
                Some(before) => {
                    tracing::warn!("the archive file {name} is ignored, since it overlaps {before}")
                }
            }
        }
        let last_serial = names.iter().map(|name| name.serial).max().unwrap_or(0).into();
        Ok(Self { shelf, genesis, names: RwLock::new(names), last_serial })
    }

    fn names(&self) -> RwLockReadGuard<'_, Vec<FileName>> {
        self.names.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn names_mut(&self) -> RwLockWriteGuard<'_, Vec<FileName>> {
        self.names.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// The file that covers `height`, or else the next above it.
    pub(super) fn at_or_above(&self, height: Height) -> Option<FileName> {
        let names = self.names();
        names.get(names.partition_point(|name| name.last < height)).copied()
    }

    pub(super) fn covering(&self, height: Height) -> Option<FileName> {
        self.at_or_above(height).filter(|name| name.first <= height)
    }

    /// How many files are newer than this one. `None` if it has been replaced or dropped.
    pub(super) fn count_after(&self, name: &FileName) -> Option<usize> {
        let names = self.names();
        let place = names.partition_point(|other| other.last < name.first);
        (names.get(place) == Some(name)).then(|| names.len() - place - 1)
    }

    /// The files that are in cold storage.
    pub(super) fn cold_names(&self) -> impl Iterator<Item = FileName> {
        self.shelf.cold.names().into_iter().filter_map(|name| FileName::parse(&name))
    }

    /// Reads a file's last byte, which shows that it is there and whole, if not that it is intact.
    pub(super) fn check_end(&self, name: &FileName) -> Result<(), StoreError> {
        let text = name.to_string();
        let read = self
            .shelf
            .open(&text)
            .and_then(|file| file.read_exact_at(&mut [0], name.bytes.saturating_sub(1)));
        read.map_err(|cause| read_error(cause, &text, name.last))
    }

    /// Fails if there are files in cold storage, and that cannot be read now.
    pub fn require_cold_storage(&self) -> Result<(), StoreError> {
        match self.cold_names().next().map(|name| self.check_end(&name)) {
            Some(Err(cause)) if !cause.is_damage() => Err(cause),
            _ => Ok(()),
        }
    }

    pub(super) fn covered(&self) -> Heights {
        let mut covered = Heights::default();
        self.names().iter().for_each(|name| covered.insert(name.heights()));
        covered
    }

    pub(super) fn ranges(&self) -> Vec<RangeInfo> {
        let info = |name @ &FileName { first, last, bytes, last_time_ms, .. }: &FileName| RangeInfo {
            first,
            last,
            bytes,
            last_time_ms,
            name: name.to_string(),
        };
        self.names().iter().map(info).collect()
    }

    /// How many files there are, and their size.
    pub(super) fn totals(&self) -> (usize, u64) {
        let names = self.names();
        (names.len(), names.iter().fold(0, |sum, name| name.bytes.saturating_add(sum)))
    }

    pub(super) fn open_file(&self, name: &FileName) -> Result<ArchiveFile, StoreError> {
        let text = name.to_string();
        let bytes = self.shelf.open(&text).map_err(|cause| read_error(cause, &text, name.first))?;
        Ok(ArchiveFile::new(bytes, *name, &self.genesis))
    }

    /// The bytes in `range`, or as many of them as there are.
    pub(super) fn get(
        &self,
        name: &FileName,
        height: Height,
        part: Part,
        range: Range<usize>,
    ) -> Result<Vec<u8>, StoreError> {
        match self.open_file(name) {
            Err(StoreError::DamagedBlock(_)) => Err(StoreError::DamagedBlock(height)),
            file => file?.get(height, part, range),
        }
    }

    /// From whichever file covers the block, even if that is replaced meanwhile.
    pub fn whole_part(&self, height: Height, part: Part) -> Result<Vec<u8>, StoreError> {
        loop {
            let name = self.covering(height).ok_or(StoreError::DamagedBlock(height))?;
            let read = self.get(&name, height, part, 0..usize::MAX);
            if read.is_ok() || self.covering(height) == Some(name) {
                return read;
            }
        }
    }

    pub(super) fn next_serial(&self) -> u64 {
        self.last_serial.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// Puts a synced draft in place of the files that it covers, and deletes those.
    pub(super) fn publish(&self, draft: &Path, name: FileName) -> Result<(), StoreError> {
        let text = name.to_string();
        // A file that is not listed must not stay, or a later one might overlap it.
        self.shelf.publish(draft, &text).inspect_err(|_| drop(self.shelf.remove(&text)))?;
        let replaced: Vec<_> = {
            let mut names = self.names_mut();
            let start = names.partition_point(|old| old.last < name.first);
            let end = names.partition_point(|old| old.first <= name.last);
            names.splice(start..end, [name]).collect()
        };
        replaced.iter().try_for_each(|old| self.shelf.remove(&old.to_string()))
    }

    /// Lowest first, so that what is left after a crash has no gap.
    pub(super) fn drop_below(&self, height: Height) -> Result<(), StoreError> {
        while let Some(name) = self.at_or_above(0).filter(|name| name.last < height) {
            self.shelf.remove(&name.to_string())?;
            self.names_mut().retain(|other| *other != name);
        }
        Ok(())
    }
}
