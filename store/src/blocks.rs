//! Blocks' bytes, by height.
//!
//! New blocks, and old ones that peers supply, go to the *live* sled database. Once that holds a range's worth it is
//! *closed*, and a background thread *converts* it to immutable archive files and deletes it. So sled stays small,
//! however long the chain is. A second thread, the *scrub*, looks for damage in the files. With
//! a bucket, the *uploader* moves old files to cold storage.

mod convert;
mod database;
mod file;
mod files;
mod layers;
mod migration;
mod name;
mod scrub;
mod shelf;
#[cfg(test)]
mod tests;
mod uploader;
mod worker;
mod writer;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use paxledger_ledger::Height;

use self::database::Database;
pub(crate) use self::database::database_folders;
pub(crate) use self::files::Files;
use self::layers::{Layers, Source};
use self::worker::Worker;
use crate::chunks::Part;
use crate::error::At;
use crate::folder::BLOCKS;
use crate::{ColdStatus, DataFolder, Heights, StoreError, StoreOptions};

/// A range also ends after this much of the chain's time, so that a slow chain has files that retention can drop.
const RANGE_MS: u64 = 24 * 60 * 60 * 1_000;
/// While this many closed databases wait for conversion, the live one stays open and grows. That takes far less
/// memory than more databases would.
const MAX_WAITING_DATABASES: usize = 4;

/// One archive file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct RangeInfo {
    pub first: Height,
    pub last: Height,
    pub bytes: u64,
    /// The time of its newest block.
    pub last_time_ms: u64,
    pub name: String,
}

/// How much the block store holds, and whether it keeps up with moving blocks to archive files.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct BlockStoreStatus {
    /// The closed sled databases whose blocks have yet to move to archive files.
    pub closed_databases: usize,
    /// The size of all sled databases, the live one included.
    pub database_bytes: u64,
    /// The number of archive files.
    pub files: usize,
    /// Their size, wherever they are kept.
    pub file_bytes: u64,
    /// Why blocks cannot move to archive files at present. The store keeps trying.
    pub conversion_failure: Option<String>,
}

/// A whole block, as [`Layout`](crate::layout::Layout) lays it out.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct BlockBytes {
    pub head: Vec<u8>,
    pub body: Vec<u8>,
}

pub(crate) struct Blocks {
    /// Empty until [`Self::start`]. Dropping them waits for their threads.
    workers: Mutex<Vec<Worker>>,
    layers: Arc<Layers>,
}

impl Blocks {
    /// `synced` has the height and the missing blocks of the last sync, if they are known.
    pub fn open(
        folder: &DataFolder,
        options: &StoreOptions,
        synced: Option<(Height, &Heights)>,
    ) -> Result<Self, StoreError> {
        folder.raise_format()?;
        migration::close_format_1_database(&folder.join(BLOCKS), synced)?;
        let layers = Layers::open(folder, options)?;
        layers.live().adopt_blocks_after(synced.map_or(0, |(height, _)| height))?;
        Ok(Self { workers: Mutex::default(), layers: Arc::new(layers) })
    }

    /// Starts the background threads, unless they are running.
    pub fn start(&self) -> Result<(), StoreError> {
        let (mut workers, layers) = (self.workers.lock(), &self.layers);
        if workers.is_empty() {
            let spawn = |name, signal, run: fn(&Layers)| {
                let shared = layers.clone();
                Worker::spawn(name, signal, move || run(&shared)).at(&layers.folder)
            };
            *workers = vec![
                spawn("converter", layers.converter.clone(), convert::run)?,
                spawn("scrub", layers.scrub.clone(), scrub::run)?,
            ];
            if layers.has_bucket {
                workers.push(spawn("uploader", layers.uploader.clone(), uploader::run)?);
            }
        }
        Ok(())
    }

    /// Stores a block, in place of any other copy. `time_ms` is its time if it is the chain's newest.
    pub fn put(&self, height: Height, block: &BlockBytes, time_ms: Option<u64>) -> Result<(), StoreError> {
        self.layers.live().put(height, block, time_ms)?;
        self.layers.damaged.lock().remove(height);
        Ok(())
    }

    /// The bytes in `range`, or as many of them as there are.
    pub fn get(&self, height: Height, part: Part, range: Range<usize>) -> Result<Vec<u8>, StoreError> {
        let mut source = self.layers.source(height);
        loop {
            let read = match &source {
                Source::Database(database) => database.get(height, part, range.clone()),
                Source::File(name) => self.layers.files.get(name, height, part, range.clone()),
                Source::Nowhere => Err(StoreError::DamagedBlock(height)),
            };
            if read.is_ok() {
                return read;
            }
            // The block may have moved during the read.
            let now = self.layers.source(height);
            if now == source {
                if let (Source::File(name), Err(StoreError::DamagedBlock(_))) = (&source, &read) {
                    self.layers.scrub_soon(name);
                }
                return read;
            }
            source = now;
        }
    }

    /// Whether an archive file has exactly this block intact, so that it need not be stored again.
    pub fn is_in_a_file(&self, height: Height, block: &BlockBytes) -> bool {
        let Source::File(name) = self.layers.source(height) else { return false };
        self.layers
            .files
            .open_file(&name)
            .and_then(|file| file.block(height))
            .is_ok_and(|held| held == *block)
    }

    /// False if sled has dropped the block, or it was never stored. It reads no file, and waits for nothing.
    pub fn has(&self, height: Height) -> Result<bool, StoreError> {
        match self.layers.source(height) {
            Source::Database(database) if database.is_ready() => database.has(height),
            source => Ok(source != Source::Nowhere),
        }
    }

    /// The heights for which it has a database or a file. It reads neither.
    pub fn covered(&self) -> Heights {
        self.layers.covered()
    }

    /// Waits for the block's database, if that is still being opened in the background.
    pub fn wait_for(&self, height: Height) -> Result<(), StoreError> {
        match self.layers.source(height) {
            Source::Database(database) => database.open(),
            _ => Ok(()),
        }
    }

    pub fn is_opening(&self, height: Height) -> bool {
        matches!(self.layers.source(height), Source::Database(database) if !database.is_ready())
    }

    /// Lets conversion try a block again that it has failed to read.
    pub fn note_readable(&self, height: Height) {
        if let Source::Database(database) = self.layers.source(height) {
            database.note_readable(height);
            self.layers.converter.wake();
        }
    }

    /// The blocks that conversion and the scrub have failed to read since the last call.
    pub fn take_damaged(&self) -> Heights {
        std::mem::take(&mut self.layers.damaged.lock())
    }

    /// Whether the next sync will close the live database.
    pub fn is_due_to_close(&self) -> bool {
        let waiting =
            || self.layers.closed().iter().filter(|database| !database.to_convert().is_empty()).count();
        self.layers.live().holds_a_range(self.layers.range_bytes) && waiting() < MAX_WAITING_DATABASES
    }

    /// Makes all blocks durable, and closes the live database if that is due. Nothing may be put meanwhile.
    pub fn sync(&self) -> Result<(), StoreError> {
        self.layers.live().sync()?;
        self.layers.release_mended();
        if self.is_due_to_close() { self.layers.close_live() } else { Ok(()) }
    }

    /// Converts every closed database, on this thread.
    pub fn finish_conversion(&self) -> Result<(), StoreError> {
        self.layers.closed().into_iter().try_for_each(|database| database.open())?;
        while convert::step(&self.layers)? {}
        Ok(())
    }

    /// The archive files, lowest first. They never overlap, but there may be gaps between them.
    pub fn ranges(&self) -> Vec<RangeInfo> {
        self.layers.files.ranges()
    }

    /// Deletes the archive files that lie wholly below `height`. Closed databases give up their blocks below it.
    pub fn drop_below(&self, height: Height) -> Result<(), StoreError> {
        self.layers.release_below(height);
        self.layers.files.drop_below(height)
    }

    /// Where the archive notes the height of its saved state. Files from there on never move to cold storage.
    pub fn saved_height(&self) -> Arc<AtomicU64> {
        self.layers.saved_height.clone()
    }

    pub fn height_to_save_for_uploads(&self) -> Height {
        self.layers.backlog.height_to_save.load(Ordering::Relaxed)
    }

    pub fn wait_out_outages(&self) {
        self.layers.files.shelf.cold.wait_out_outages();
    }

    pub fn cold_status(&self) -> ColdStatus {
        let Layers { files, backlog, .. } = &*self.layers;
        ColdStatus {
            bytes: files.cold_names().fold(0, |sum, name| name.bytes.saturating_add(sum)),
            waiting_files: backlog.files.load(Ordering::Relaxed),
            ..files.shelf.cold.status()
        }
    }

    pub fn status(&self) -> BlockStoreStatus {
        let (closed, (files, file_bytes)) = (self.layers.closed(), self.layers.files.totals());
        let databases = closed.iter().cloned().chain([self.layers.live()]);
        let held_up = |database: &Arc<Database>| {
            let (lost, folder) = (database.lost(), database.folder.display());
            (!lost.is_empty()).then(|| format!("{folder} has lost {lost}, and is kept until that is mended"))
        };
        BlockStoreStatus {
            closed_databases: closed.iter().filter(|database| !database.claimed().is_empty()).count(),
            database_bytes: databases.map(|database| database.disk_bytes()).sum(),
            files,
            file_bytes,
            conversion_failure: self
                .layers
                .failure
                .lock()
                .clone()
                .or_else(|| closed.iter().find_map(held_up)),
        }
    }
}
