//! The lowest block that a folder has ever held. It tells a block that is lost, and may come back when a volume is
//! mounted again, from one that was never fetched. It has a file of its own, since the index and `synced` can be rebuilt.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};

use paxledger_ledger::Height;

use super::Archive;
use crate::folder::EARLIEST;
use crate::{DataFolder, StoreError, checksummed_file};

const MAGIC: &[u8] = b"paxledger/earliest/1\n";

pub(super) struct Earliest {
    path: PathBuf,
    height: AtomicU64,
}

impl Earliest {
    pub fn open(folder: &DataFolder) -> Result<Self, StoreError> {
        let path = folder.join(EARLIEST);
        let height = match checksummed_file::read(&path, MAGIC, |bytes| borsh::from_slice(bytes).ok()) {
            // With this answer no block is ever given up.
            Err(cause) if cause.is_damage() => 1,
            read => read?.unwrap_or(Height::MAX),
        };
        Ok(Self { path, height: height.into() })
    }
}

impl Archive {
    /// Whether this block, or an earlier one, has ever been stored here and synced.
    pub fn has_ever_stored(&self, height: Height) -> bool {
        height >= self.earliest.height.load(Ordering::SeqCst)
    }

    /// Call it once the blocks are synced.
    pub(super) fn note_earliest(&self) -> Result<(), StoreError> {
        if !self.has_ever_stored(self.oldest_height())
            && let Some(first) = self.blocks.covered().runs().next().map(|run| *run.start())
            && !self.has_ever_stored(first)
        {
            checksummed_file::write(&self.earliest.path, MAGIC, &first)?;
            self.earliest.height.store(first, Ordering::SeqCst);
        }
        Ok(())
    }
}
