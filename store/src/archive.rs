//! The block store: each committed block with its certificate, and the transactions that it ruled out.
//!
//! A block below the last one may be *missing*: damaged, or older than the snapshot that the node started from. The
//! node then fetches it from peers.

mod handovers;
pub(crate) mod history;
mod nonces;
mod queries;
mod retention;
pub(crate) mod window;

use std::ops::{ControlFlow, RangeInclusive};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{CommittedBlock, Height, encode};

use self::handovers::HandoverFile;
use self::retention::Floor;
use crate::blocks::Blocks;
use crate::chunks::Part;
use crate::folder::{INDEX, SYNCED};
use crate::index::{Index, Kind, Place, Rows};
use crate::layout::{Layout, read_block, read_head};
use crate::state_file::StateSaver;
use crate::{BlockStoreStatus, DataFolder, Heights, StoreError, StoreOptions, Trim, checksummed_file};

const SYNCED_MAGIC: &[u8] = b"paxledger/synced/1\n";

/// The contents of the `synced` file: up to `height`, every block that is not in `missing` is on disk and indexed.
#[derive(BorshSerialize, BorshDeserialize)]
struct Synced {
    height: Height,
    missing: Heights,
}

/// The stored chain and its indexes. Threads can share it: one appends blocks in order, while others read.
///
/// After [`Self::open`], call [`Self::load_state`], then [`Self::resume_after`] with that state's height, and then
/// [`Self::load_next`] until it gives `None`.
#[doc(alias = "block store")]
pub struct Archive {
    genesis: Hash,
    blocks: Blocks,
    index: Index,
    pub(crate) state: StateSaver,
    synced_path: PathBuf,
    height: AtomicU64,
    /// It includes the pruned heights.
    missing: Mutex<Heights>,
    floor: Floor,
    handover_file: HandoverFile,
    has_found_damage: AtomicBool,
    /// Set when damage has left the journal with the only copy of some blocks, so that the next trim is skipped. By
    /// the trim after that, peers have supplied those blocks or the node has stopped.
    needs_journal: AtomicBool,
    /// Held to write or sync, since what goes into the index depends on what is there.
    writing: Mutex<()>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Archive {
    /// Opens the folder's block store and index, or creates them. It serves no block until it has been resumed, or
    /// has loaded or appended one.
    pub fn open(folder: &DataFolder) -> Result<Self, StoreError> {
        Self::open_with(folder, &StoreOptions::default())
    }

    /// [`Self::open`], with options.
    pub fn open_with(folder: &DataFolder, options: &StoreOptions) -> Result<Self, StoreError> {
        let archive = Self {
            genesis: folder.genesis(),
            blocks: Blocks::open(folder, options)?,
            index: Index::open(&folder.join(INDEX))?,
            state: StateSaver::of(folder),
            synced_path: folder.join(SYNCED),
            height: AtomicU64::new(0),
            missing: Mutex::default(),
            floor: Floor::open(folder)?,
            handover_file: HandoverFile::open(folder)?,
            has_found_damage: AtomicBool::new(false),
            needs_journal: AtomicBool::new(false),
            writing: Mutex::default(),
        };
        match archive.read_synced() {
            Ok(Some(synced)) => *lock(&archive.missing) = synced.missing,
            Err(cause) if !cause.is_damage() => return Err(cause),
            // Indexing every block again shows which are missing.
            _ => archive.index.add(Rows::default(), Some(0))?,
        }
        archive.restore_floor()?;
        Ok(archive)
    }

    /// The last block that it serves, or 0 for none. Blocks below it may be [`Self::missing`].
    pub fn height(&self) -> Height {
        self.height.load(Ordering::Acquire)
    }

    /// The heights up to [`Self::height`] for which it has no intact block, as far as it has noticed. Pruned
    /// blocks do not count.
    pub fn missing(&self) -> Heights {
        lock(&self.missing).within(self.oldest_height()..=self.height())
    }

    /// Whether it has found a stored block damaged since it was opened.
    pub fn has_found_damage(&self) -> bool {
        self.has_found_damage.load(Ordering::Relaxed)
    }

    /// How much it holds in sled and in archive files.
    pub fn block_store_status(&self) -> BlockStoreStatus {
        self.blocks.status()
    }

    /// Whether a read has found the index damaged. If so, the next [`Self::open`] builds it anew.
    pub fn has_damaged_index(&self) -> bool {
        self.index.is_damaged()
    }

    /// The height up to which blocks are known to have reached the disk. Past it, a crash may have cut them short.
    pub fn synced_height(&self) -> Result<Height, StoreError> {
        Ok(self.read_synced()?.map_or(0, |synced| synced.height))
    }

    fn read_synced(&self) -> Result<Option<Synced>, StoreError> {
        checksummed_file::read(&self.synced_path, SYNCED_MAGIC, |bytes| borsh::from_slice(bytes).ok())
    }

    /// Starts serving the stored blocks up to `height`, which is that of the saved state. It reads only the blocks
    /// that the index lacks, and calls `on_indexed` after each. If that breaks, so does this, and the archive is
    /// not ready for use.
    pub fn resume_after(
        &self,
        height: Height,
        mut on_indexed: impl FnMut(Height) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, StoreError> {
        self.height.store(height, Ordering::Release);
        // When sled meets damage while it opens, it drops all that was written after it.
        let mut kept = height;
        while kept > 0 && !lock(&self.missing).contains(kept) && !self.blocks.0.has(kept)? {
            kept -= 1;
        }
        self.note_damage(kept + 1..=height)?;
        let mut next = self.index.height() + 1;
        let mut damaged_from = next;
        while next <= height {
            let missing = lock(&self.missing).run_of(next);
            if let Some(missing) = missing {
                self.note_damage(damaged_from..=next - 1)?;
                next = missing.end().min(&height) + 1;
                damaged_from = next;
                continue;
            }
            if let Some(committed) = self.read_if_intact(next)? {
                // Before the index passes over them.
                self.note_damage(damaged_from..=next - 1)?;
                self.add_rows(Layout::of(&committed).rows, Some(next))?;
                damaged_from = next + 1;
            }
            if on_indexed(next).is_break() {
                return Ok(ControlFlow::Break(()));
            }
            next += 1;
        }
        self.note_damage(damaged_from..=height)?;
        if self.index.height() < height {
            self.index.add(Rows::default(), Some(height))?;
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Reads the stored block after the last one served, if it is there and intact, and indexes it if need be.
    pub fn load_next(&self) -> Result<Option<CommittedBlock>, StoreError> {
        let height = self.height() + 1;
        let Some(committed) = self.read_if_intact(height)? else { return Ok(None) };
        if self.index.height() < height || lock(&self.missing).contains(height) {
            self.add_rows(Layout::of(&committed).rows, Some(height))?;
            lock(&self.missing).remove(height);
        }
        self.height.store(height, Ordering::Release);
        Ok(Some(committed))
    }

    /// Stores and indexes a block, which must be the one after [`Self::height`]. It is durable only after
    /// [`Self::sync`]. Accounts' histories take a separate call of [`Self::add_to_history`].
    pub fn append(&self, committed: &CommittedBlock) -> Result<(), StoreError> {
        self.store(committed, Some(committed.height()))?;
        self.height.store(committed.height(), Ordering::Release);
        Ok(())
    }

    /// Jumps ahead to `height`, for a node that starts from a snapshot. The blocks that it skips count as missing.
    pub fn skip_to(&self, height: Height) {
        lock(&self.missing).insert(self.height() + 1..=height);
        self.height.store(height, Ordering::Release);
    }

    /// Stores an old block in place of a missing or damaged one. The caller must have verified that it is this
    /// chain's.
    #[doc(alias = "backfill")]
    pub fn mend(&self, committed: &CommittedBlock) -> Result<(), StoreError> {
        if committed.height() < self.oldest_height() { Ok(()) } else { self.store(committed, None) }
    }

    /// Whether the block is stored and its checksums hold. That is quicker than decoding it.
    pub fn is_intact(&self, height: Height) -> bool {
        let is_readable = |part| self.blocks.get(height, part, 0..usize::MAX).is_ok();
        !lock(&self.missing).contains(height) && is_readable(Part::Head) && is_readable(Part::Body)
    }

    fn store(&self, committed: &CommittedBlock, indexed_height: Option<Height>) -> Result<(), StoreError> {
        let Layout { head, body, rows } = Layout::of(committed);
        let _writing = lock(&self.writing);
        self.blocks.0.put(committed.height(), &body, &encode(&head))?;
        self.add_rows(rows, indexed_height)?;
        lock(&self.missing).remove(committed.height());
        Ok(())
    }

    /// Indexes a block. An id keeps the first place at which it was stored: if it comes again, as left out or as a
    /// universal transaction, that is a resubmission.
    fn add_rows(
        &self,
        Rows { places, anchors, time }: Rows,
        indexed_height: Option<Height>,
    ) -> Result<(), StoreError> {
        let mut kept = Vec::with_capacity(places.len());
        for (hash, place) in places {
            let is_first = match place.kind {
                Kind::LeftOut => self.index.get(&hash)?.is_none_or(|first| self.is_lost(first)),
                Kind::Universal => self.index.get(&hash)?.is_none_or(|first| first.height > place.height),
                Kind::Block | Kind::Commuting | Kind::Ordered => true,
            };
            if is_first {
                kept.push((hash, place));
            }
        }
        self.index.add(Rows { places: kept, anchors, time }, indexed_height)
    }

    /// Whether a row points to a left-out transaction that is no longer stored. Those are outside a block's hash,
    /// so a block that a peer has replaced comes without them.
    fn is_lost(&self, place: Place) -> bool {
        place.kind == Kind::LeftOut
            && read_head(&self.blocks, place.height).is_ok_and(|head| head.left_out_count == 0)
    }

    /// Makes every block and index row so far durable.
    pub fn sync(&self) -> Result<(), StoreError> {
        let (_writing, height) = (lock(&self.writing), self.height());
        // The index first, which frees memory before sled may need some.
        self.index.sync()?;
        let has_lost_blocks = self.blocks.0.sync()? && self.mark_unsynced_losses();
        let synced = Synced { height, missing: lock(&self.missing).clone() };
        let written = checksummed_file::write(&self.synced_path, SYNCED_MAGIC, &synced);
        if has_lost_blocks {
            tracing::warn!("after damage in the block store, this node lacks {}", self.missing());
            self.needs_journal.store(true, Ordering::Relaxed);
            self.has_found_damage.store(true, Ordering::Relaxed);
        }
        written
    }

    /// Marks as missing the blocks since the last sync that sled has dropped. True if there are any.
    fn mark_unsynced_losses(&self) -> bool {
        let (missing, unsynced) = (self.missing(), self.synced_height().unwrap_or(0) + 1..=self.height());
        let lost = unsynced.filter(|height| !missing.contains(*height) && !self.is_intact(*height));
        lost.for_each(|height| lock(&self.missing).insert(height..=height));
        self.missing() != missing
    }

    /// Syncs, and then deletes the journal segments that `trim` covers. The caller must have appended every block
    /// in them. They are kept for one more round if the sync finds that blocks were lost.
    pub fn sync_and_trim(&self, trim: Trim) -> Result<(), StoreError> {
        self.sync()?;
        if self.needs_journal.swap(false, Ordering::Relaxed) { Ok(()) } else { trim.run() }
    }

    fn note_damage(&self, heights: RangeInclusive<Height>) -> Result<(), StoreError> {
        if heights.is_empty() {
            return Ok(());
        }
        let mut damaged = Heights::default();
        damaged.insert(heights.clone());
        tracing::warn!("damage in the block store has taken {damaged}");
        lock(&self.missing).insert(heights);
        let synced = self.sync();
        self.has_found_damage.store(true, Ordering::Relaxed);
        synced
    }

    fn read_if_intact(&self, height: Height) -> Result<Option<CommittedBlock>, StoreError> {
        match read_block(&self.blocks, height, &self.genesis) {
            Err(StoreError::DamagedBlock(_)) => Ok(None),
            read => read.map(Some),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use paxledger_crypto::PublicKey;

    use super::*;

    #[test]
    fn blocks_that_sled_drops_as_it_opens_anew_are_missing_and_stay_in_the_journal() {
        let dir = tempfile::tempdir().unwrap();
        let folder = DataFolder::open_for(dir.path(), Hash::ZERO, PublicKey([1; 32])).unwrap();
        let archive = Archive::open(&folder).unwrap();
        let store = |height: Height| {
            archive.blocks.0.put(height, &[height as u8; 1_000], b"head").unwrap();
            archive.height.store(height, Ordering::Release);
        };
        store(1);
        archive.blocks.0.open_anew_at_the_next_sync();
        archive.sync().unwrap();
        assert!(!archive.has_found_damage());

        store(2);
        archive.blocks.0.sync().unwrap();
        let data = folder.join("blocks/db");
        let place = std::fs::read(&data).unwrap().windows(64).position(|bytes| bytes == [2; 64]).unwrap();
        std::fs::File::options().write(true).open(data).unwrap().write_all_at(&[0], place as u64).unwrap();
        archive.blocks.0.open_anew_at_the_next_sync();
        let mut journal = crate::Journal::open(&folder, |_| Ok(())).unwrap();
        archive.sync_and_trim(journal.compact(b"block 2").unwrap()).unwrap();
        assert!(archive.has_found_damage() && dir.path().join("journal/000000000000.log").exists());
        assert!(archive.is_intact(1) && archive.read_synced().unwrap().unwrap().missing.contains(2));
    }
}
