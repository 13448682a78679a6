//! Pruning: dropping the blocks below a height, the *floor*, together with their index rows.
//!
//! The floor is on disk and in force before anything is deleted. So a kill at any step only leaves files for the next
//! call to delete, and a reader that finds nothing, and *then* reads the floor, knows whether pruning may be the cause.
//!
//! Pruned heights also stay in the set of missing ones. If the floor's file is ever lost, the node therefore takes
//! them for missing, and never for a part of the chain in which it has searched.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;
use paxledger_ledger::Height;

use super::{Archive, lock, read_synced};
use crate::folder::PRUNED;
use crate::{DataFolder, StoreError, checksummed_file};

const MAGIC: &[u8] = b"paxledger/pruned/1\n";

pub(super) struct Floor {
    path: PathBuf,
    height: AtomicU64,
    /// Written to prune, and read to hold pruning off.
    gate: RwLock<()>,
}

fn read_floor(path: &Path) -> Result<Height, StoreError> {
    match checksummed_file::read(path, MAGIC, |bytes| borsh::from_slice(bytes).ok()) {
        Err(cause) if cause.is_damage() => {
            tracing::warn!("{cause}, so pruned blocks may count as missing");
            Ok(1)
        }
        read => Ok(read?.unwrap_or(1).max(1)),
    }
}

impl Floor {
    pub fn open(folder: &DataFolder) -> Result<Self, StoreError> {
        let path = folder.join(PRUNED);
        Ok(Self { height: read_floor(&path)?.into(), path, gate: RwLock::default() })
    }
}

impl Archive {
    /// The first block that has not been pruned, which is 1 if none has. It never falls.
    pub fn oldest_height(&self) -> Height {
        self.floor.height.load(Ordering::SeqCst)
    }

    /// What a folder has recorded as its [`Self::oldest_height`]. It opens no database.
    pub fn oldest_height_in(folder: &DataFolder) -> Result<Height, StoreError> {
        read_floor(&folder.join(PRUNED))
    }

    /// Drops the blocks below `height` for good, but never that of the saved state or a later one. Their handovers are
    /// kept. It deletes whole files, and also those that an earlier call has left behind.
    ///
    /// It does nothing while [`Self::hold_pruning`] is in force, or another thread prunes.
    pub fn prune_below(&self, height: Height) -> Result<(), StoreError> {
        let Some(_pruning) = self.floor.gate.try_write() else { return Ok(()) };
        let height = height.min(self.saved_height()).min(self.height());
        if height > self.oldest_height() {
            self.keep_stored_handovers()?;
            self.raise_floor(height)?;
        }
        let oldest = self.oldest_height();
        if oldest > 1 {
            let synced =
                read_synced(&self.synced_path).ok().flatten().and_then(|synced| synced.missing.run_of(1));
            if !synced.is_some_and(|missing| missing.contains(&(oldest - 1))) {
                self.sync()?;
            }
            self.index.drop_below(oldest)?;
            self.blocks.drop_below(oldest)?;
        }
        Ok(())
    }

    /// Keeps [`Self::oldest_height`] and the blocks from there on as they are, until the result is dropped.
    pub fn hold_pruning(&self) -> impl Sized {
        self.floor.gate.read()
    }

    /// Puts the floor in force in an archive that has just been opened.
    pub(super) fn restore_floor(&self) -> Result<(), StoreError> {
        // The index takes no rows below a floor of its own, so blocks that were fetched again would look searched.
        if self.index.floor() > self.oldest_height() {
            self.raise_floor(self.index.floor())?;
        }
        lock(&self.missing).insert(1..=self.oldest_height() - 1);
        self.index.drop_below(self.oldest_height())
    }

    fn raise_floor(&self, height: Height) -> Result<(), StoreError> {
        checksummed_file::write(&self.floor.path, MAGIC, &height)?;
        let _writing = lock(&self.writing);
        self.floor.height.store(height, Ordering::SeqCst);
        lock(&self.missing).insert(1..=height - 1);
        Ok(())
    }

    /// Fails with [`StoreError::Pruned`] unless every block from `height` on is retained. Call it after the reads that
    /// it is to vouch for, since pruning may go on during them.
    pub fn require_retained(&self, height: Height) -> Result<(), StoreError> {
        let oldest = self.oldest_height();
        if height.max(1) < oldest { Err(StoreError::Pruned { oldest }) } else { Ok(()) }
    }
}
