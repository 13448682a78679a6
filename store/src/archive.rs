//! The block store: each committed block with its certificate, and the transactions that it ruled out.
//!
//! A block below the last one may be *missing*: damaged, or older than the snapshot that the node started from. The
//! node then fetches it from peers.

mod bookkeeping;
mod earliest;
mod handovers;
pub(crate) mod history;
mod nonces;
pub(crate) mod postings;
mod queries;
mod references;
mod reread;
mod retention;
pub(crate) mod window;

use std::ops::{ControlFlow, RangeInclusive};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{CommittedBlock, Height, encode};

use self::handovers::HandoverFile;
use self::nonces::{CACHED_SENDERS, NonceCache};
use self::retention::Floor;
use crate::blocks::{BlockBytes, Blocks};
use crate::chunks::Part;
use crate::folder::{INDEX, SYNCED};
use crate::index::{Index, Kind, Place, Rows};
use crate::layout::{Layout, read_block, read_head};
use crate::state_file::StateSaver;
use crate::{
    BlockStoreStatus, ColdStatus, DataFolder, Heights, StoreError, StoreOptions, Trim, checksummed_file,
};

const SYNCED_MAGIC: &[u8] = b"paxledger/synced/1\n";

/// The contents of the `synced` file: up to `height`, every block that is not in `missing` is on disk and indexed.
#[derive(BorshSerialize, BorshDeserialize)]
struct Synced {
    height: Height,
    missing: Heights,
}

/// The stored chain and its indexes. Threads can share it: one appends blocks in order, while others read.
///
/// After [`Self::open`], call [`Self::resume_state`], then [`Self::resume_after`] with that state's height, and then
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
    /// The missing blocks that [`Self::reread_missing`] has tried.
    reread: Mutex<Heights>,
    floor: Floor,
    nonce_cache: NonceCache,
    handover_file: HandoverFile,
    has_found_damage: AtomicBool,
    earliest: earliest::Earliest,
    /// Held to write or sync, since what goes into the index depends on what is there.
    writing: Mutex<()>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn read_synced(path: &Path) -> Result<Option<Synced>, StoreError> {
    checksummed_file::read(path, SYNCED_MAGIC, |bytes| borsh::from_slice(bytes).ok())
}

impl Archive {
    /// Opens the folder's block store and index, or creates them. It serves no block until it has been resumed, or
    /// has loaded or appended one.
    ///
    /// It suits a command: if cold storage stops answering, reads wait some minutes for it.
    pub fn open(folder: &DataFolder) -> Result<Self, StoreError> {
        Self::open_with(folder, &StoreOptions::default()).inspect(|archive| archive.blocks.wait_out_outages())
    }

    /// [`Self::open`], with options. Either moves a folder of an older format to this release's.
    pub fn open_with(folder: &DataFolder, options: &StoreOptions) -> Result<Self, StoreError> {
        let synced = match read_synced(&folder.join(SYNCED)) {
            Err(cause) if cause.is_damage() => None,
            read => read?,
        };
        let known = synced.as_ref().map(|synced| (synced.height, &synced.missing));
        let blocks = Blocks::open(folder, options, known)?;
        let archive = Self {
            genesis: folder.genesis(),
            state: StateSaver::of(folder).reporting_to(blocks.saved_height()),
            blocks,
            index: Index::open(&folder.join(INDEX))?,
            synced_path: folder.join(SYNCED),
            height: AtomicU64::new(0),
            missing: Mutex::default(),
            reread: Mutex::default(),
            floor: Floor::open(folder)?,
            nonce_cache: NonceCache::new(CACHED_SENDERS),
            handover_file: HandoverFile::open(folder)?,
            has_found_damage: AtomicBool::new(false),
            earliest: earliest::Earliest::open(folder)?,
            writing: Mutex::default(),
        };
        match synced {
            Some(synced) => *lock(&archive.missing) = synced.missing,
            // Indexing every block again shows which are missing.
            None => archive.index.add(Rows::default(), Some(0))?,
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
        self.collect_damage();
        lock(&self.missing).within(self.oldest_height()..=self.height())
    }

    /// Whether a read has found a stored block damaged since the archive was opened. What the background threads
    /// find shows only in [`Self::missing`].
    pub fn has_found_damage(&self) -> bool {
        self.has_found_damage.load(Ordering::Relaxed)
    }

    /// How much it holds in sled and in archive files.
    pub fn block_store_status(&self) -> BlockStoreStatus {
        self.blocks.status()
    }

    /// How much it holds in cold storage, and whether it keeps up with moving files there.
    pub fn cold_status(&self) -> ColdStatus {
        self.blocks.cold_status()
    }

    /// Old files wait on the local disk until the state has been saved at this height or later. 0 if none do.
    pub fn height_to_save_for_uploads(&self) -> Height {
        self.blocks.height_to_save_for_uploads()
    }

    #[cfg(test)]
    pub(crate) fn blocks(&self) -> &Blocks {
        &self.blocks
    }

    /// Whether a read has found the index damaged. If so, the next [`Self::open`] builds it anew.
    pub fn has_damaged_index(&self) -> bool {
        self.index.is_damaged()
    }

    /// The height up to which blocks are known to have reached the disk. Past it, a crash may have cut them short.
    pub fn synced_height(&self) -> Result<Height, StoreError> {
        Ok(read_synced(&self.synced_path)?.map_or(0, |synced| synced.height))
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
        while kept > 0 && !lock(&self.missing).contains(kept) && !self.blocks.has(kept)? {
            kept -= 1;
        }
        self.note_damage(kept + 1..=height)?;
        // A whole file or database may be gone.
        let uncovered = Heights::of(1..=height).without(&self.blocks.covered()).without(&lock(&self.missing));
        uncovered.runs().try_for_each(|run| self.note_damage(run))?;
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

    /// Starts the threads that move finished ranges to archive files, and that look for damage in those. Storing a
    /// block starts them too. A command that only reads leaves them off.
    pub fn start_upkeep(&self) -> Result<(), StoreError> {
        self.blocks.start()
    }

    /// Whether the block is in a large database that is still being opened, for which [`Self::load_next`] would wait.
    pub fn is_opening(&self, height: Height) -> bool {
        self.blocks.is_opening(height)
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
        self.close_if_due()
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
        if committed.height() >= self.oldest_height() {
            self.store(committed, None)?;
        }
        self.close_if_due()
    }

    /// Whether the block is stored and its checksums hold. That is quicker than decoding it.
    pub fn is_intact(&self, height: Height) -> bool {
        let is_readable = |part| self.blocks.get(height, part, 0..usize::MAX).is_ok();
        !lock(&self.missing).contains(height) && is_readable(Part::Head) && is_readable(Part::Body)
    }

    fn store(&self, committed: &CommittedBlock, indexed_height: Option<Height>) -> Result<(), StoreError> {
        let Layout { head, body, rows } = Layout::of(committed);
        let (height, block) = (committed.height(), BlockBytes { head: encode(&head), body });
        let is_newest = indexed_height.is_some();
        // A repair appends the whole chain again, and most of it is in files.
        let is_stored = is_newest && self.blocks.is_in_a_file(height, &block);
        self.blocks.start()?;
        let _writing = lock(&self.writing);
        if !is_stored {
            self.blocks.put(height, &block, is_newest.then_some(head.header.time_ms))?;
        }
        self.add_rows(rows, indexed_height)?;
        // The floor may have risen since the caller looked.
        if height >= self.oldest_height() {
            lock(&self.missing).remove(height);
        }
        Ok(())
    }

    /// Keeps the live database small for callers that seldom sync.
    fn close_if_due(&self) -> Result<(), StoreError> {
        if self.blocks.is_due_to_close() { self.sync() } else { Ok(()) }
    }

    /// Indexes a block. An id keeps the first place at which it was stored: if it comes again, as left out or as a
    /// universal transaction, that is a resubmission.
    fn add_rows(&self, rows: Rows, indexed_height: Option<Height>) -> Result<(), StoreError> {
        // Storing a block never waits for cold storage. If that has the first verdict, the row stays as it is.
        let is_lost = |first| {
            crate::with_cold_timeout(std::time::Duration::ZERO, || self.is_lost(first)).unwrap_or(false)
        };
        let mut kept = Vec::with_capacity(rows.places.len());
        for (hash, place) in rows.places {
            let is_first = match place.kind {
                Kind::LeftOut => self.index.get(&hash)?.is_none_or(is_lost),
                Kind::Universal => self.index.get(&hash)?.is_none_or(|first| first.height > place.height),
                Kind::Block | Kind::Commuting | Kind::Ordered => true,
            };
            if is_first {
                kept.push((hash, place));
            }
        }
        self.index.add(Rows { places: kept, ..rows }, indexed_height)
    }

    /// Whether a row points to a left-out transaction that is no longer stored. Those are outside a block's hash,
    /// so a block that a peer has replaced comes without them.
    fn is_lost(&self, place: Place) -> Result<bool, StoreError> {
        Ok(place.kind == Kind::LeftOut && read_head(&self.blocks, place.height)?.left_out_count == 0)
    }

    /// Makes every block and index row so far durable.
    pub fn sync(&self) -> Result<(), StoreError> {
        self.collect_damage();
        let (_writing, height) = (lock(&self.writing), self.height());
        // The index first, which frees memory before sled may need some.
        self.index.sync()?;
        self.blocks.sync()?;
        self.note_earliest()?;
        let synced = Synced { height, missing: lock(&self.missing).clone() };
        checksummed_file::write(&self.synced_path, SYNCED_MAGIC, &synced)
    }

    /// Syncs, and then deletes the journal segments that `trim` covers. The caller must have appended every block
    /// in them.
    pub fn sync_and_trim(&self, trim: Trim) -> Result<(), StoreError> {
        self.sync()?;
        trim.run()
    }

    /// Syncs, and waits until every finished range is in an archive file. A running node leaves that to a background
    /// thread. A command that writes many blocks calls this at its end.
    pub fn finish_conversion(&self) -> Result<(), StoreError> {
        // The live database is not closed while too many others wait.
        self.blocks.finish_conversion()?;
        self.sync()?;
        self.blocks.finish_conversion()
    }

    /// Marks as missing what the background threads have found damaged.
    fn collect_damage(&self) {
        let mut missing = lock(&self.missing);
        let damaged = self.blocks.take_damaged().without(&missing);
        if !damaged.is_empty() {
            tracing::warn!("damage in the block store has taken {damaged}");
            damaged.runs().for_each(|run| missing.insert(run));
        }
    }

    fn note_damage(&self, heights: RangeInclusive<Height>) -> Result<(), StoreError> {
        if heights.is_empty() {
            return Ok(());
        }
        tracing::warn!("damage in the block store has taken {}", Heights::of(heights.clone()));
        lock(&self.missing).insert(heights);
        let synced = self.sync();
        self.has_found_damage.store(true, Ordering::Relaxed);
        synced
    }

    fn read_if_intact(&self, height: Height) -> Result<Option<CommittedBlock>, StoreError> {
        self.blocks.wait_for(height)?;
        match read_block(&self.blocks, height, &self.genesis) {
            Err(StoreError::DamagedBlock(_)) => Ok(None),
            read => read.map(Some),
        }
    }
}
