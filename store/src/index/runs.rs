//! The index's rows on disk: a few runs, and the manifest that lists them.
//!
//! A change writes its run first and then replaces the manifest, so it happens whole or not at all. Files that the
//! manifest does not list are deleted at the next open.

use std::io;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use borsh::{BorshDeserialize, BorshSerialize};
use fjall::Slice;
use parking_lot::{Mutex, RwLock};
use paxledger_ledger::Height;

use super::cursor::{Cursor, Merged, Span};
use super::format_1::{Format1, READY};
use super::run::{self, ByMemory, PageCache, Run, RunInfo, RunWriter};
use crate::error::is_the_systems_fault;
use crate::folder::{create_folder, entries, remove, sync};
use crate::{StoreError, checksummed_file};

const MANIFEST: &str = "manifest";
const MAGIC: &[u8] = b"paxledger/index/1\n";
const CACHE_BYTES: u64 = 8 << 20;
const CACHED_PAGES: usize = 1_000;

#[derive(Default, BorshSerialize, BorshDeserialize)]
struct Manifest {
    has_format_1: bool,
    runs: Vec<RunInfo>,
    floor: Height,
    note: Vec<u8>,
}

/// What the index consists of at one moment. A reader keeps the files of its version open.
#[derive(Clone)]
pub(super) struct Version {
    /// Older than every run.
    pub format_1: Option<Arc<Format1>>,
    /// Oldest first. Of rows with one key, the newest holds.
    pub runs: Vec<Arc<Run>>,
    /// The rows of lower blocks are dropped, though some may still be on disk.
    pub floor: Height,
    /// The caller's own bytes, which are saved in one step with its rows.
    pub note: Vec<u8>,
}

impl Version {
    pub fn bytes(&self) -> u64 {
        let runs = self.runs.iter().map(|run| run.info.bytes());
        runs.chain(self.format_1.as_deref().map(Format1::bytes)).sum()
    }

    pub fn get(&self, key: Slice) -> io::Result<Option<Slice>> {
        for run in self.runs.iter().rev() {
            let mut cursor =
                run.cursor(Some(Span { low: key.clone(), high: key.clone(), descending: false }));
            if cursor.advance()? {
                return Ok(Some(cursor.row().1.into()));
            }
        }
        self.format_1.as_ref().map_or(Ok(None), |old| old.get(&key))
    }

    /// It reads only the runs that have rows of `heights`.
    pub fn cursor(&self, span: &Span, heights: &RangeInclusive<Height>) -> Merged {
        let mut cursors: Vec<Box<dyn Cursor>> = Vec::new();
        if let Some(old) = &self.format_1 {
            cursors.push(Box::new(old.cursor(Some(span.clone()))));
        }
        for run in self.runs.iter().filter(|run| run.info.overlaps(heights)) {
            cursors.push(Box::new(run.cursor(Some(span.clone()))));
        }
        Merged::new(cursors, span.descending)
    }
}

/// Edits a note so that it no longer claims the rows of these blocks.
pub(super) type Forget = fn(&mut Vec<u8>, RangeInclusive<Height>);

pub(super) struct Runs {
    pub folder: PathBuf,
    cache: Arc<PageCache>,
    current: RwLock<Arc<Version>>,
    /// Whether the manifest has been removed for damage. The lock is held to write or remove it.
    is_discarded: Mutex<bool>,
    next_number: AtomicU64,
    is_damaged: AtomicBool,
}

impl Runs {
    /// It does without runs that are lost or damaged, and has `forget` take their blocks out of the note. After
    /// any other damage it starts empty.
    pub fn open(folder: &Path, forget: Forget) -> Result<Self, StoreError> {
        create_folder(folder)?;
        let cache = Arc::new(PageCache::with_weighter(CACHED_PAGES, CACHE_BYTES, ByMemory));
        let (version, is_listed) = match load(folder, &cache, forget) {
            Err(cause) if is_the_systems_fault(&cause) => return Err(StoreError::of_index(cause)),
            Err(cause) => {
                tracing::warn!(%cause, "the index does not open, so it is built again");
                (Version { format_1: None, runs: Vec::new(), floor: 1, note: Vec::new() }, false)
            }
            Ok(loaded) => loaded,
        };
        let numbers = version.runs.iter().map(|run| run.info.number + 1);
        let runs = Self {
            folder: folder.to_owned(),
            cache,
            next_number: AtomicU64::new(numbers.max().unwrap_or(0)),
            current: RwLock::new(Arc::new(version)),
            is_discarded: Mutex::default(),
            is_damaged: AtomicBool::new(false),
        };
        // Only then, so that an index opens on a full disk too.
        if !is_listed {
            runs.change(|_| {})?;
        }
        let version = runs.current();
        for path in entries(folder)? {
            if path.ends_with(READY) || (is_run(&path) && version.runs.iter().all(|run| run.path != path)) {
                remove(&path)?;
            }
        }
        if version.format_1.is_none() {
            runs.remove_format_1()?;
        }
        Ok(runs)
    }

    pub fn current(&self) -> Arc<Version> {
        self.current.read().clone()
    }

    /// Writes a run with the rows that `fill` gives it, and lets `edit` put it into the index. There is no run if
    /// there were no rows.
    pub fn add(
        &self,
        fill: impl FnOnce(&mut RunWriter) -> io::Result<()>,
        edit: impl FnOnce(&mut Version, Option<Arc<Run>>),
    ) -> Result<(), StoreError> {
        let number = self.next_number.fetch_add(1, Ordering::Relaxed);
        let write = || {
            let mut writer = RunWriter::create(&self.folder, number)?;
            fill(&mut writer)?;
            writer.finish()?.map(|info| Run::open(&self.folder, info, self.cache.clone())).transpose()
        };
        // A run that is not listed would keep a full disk full. If this fails too, the next open deletes it.
        let delete = || drop(run::delete(&run::path_of(&self.folder, number)));
        let written = write().map_err(StoreError::of_index).and_then(|run| sync(&self.folder).map(|()| run));
        if !matches!(written, Ok(Some(_))) {
            delete();
        }
        let run = written?.map(Arc::new);
        // A change that fails at its last step has listed the run, so that is undone first.
        self.change(|version| edit(version, run)).inspect_err(|_| _ = self.change(|_| {}).map(|()| delete()))
    }

    /// Makes an edit durable, and then shows it to readers.
    pub fn change(&self, edit: impl FnOnce(&mut Version)) -> Result<(), StoreError> {
        let is_discarded = self.is_discarded.lock();
        let mut version = Version::clone(&self.current());
        edit(&mut version);
        if !*is_discarded {
            let manifest = Manifest {
                has_format_1: version.format_1.is_some(),
                runs: version.runs.iter().map(|run| run.info.clone()).collect(),
                floor: version.floor,
                note: version.note.clone(),
            };
            checksummed_file::write(&self.folder.join(MANIFEST), MAGIC, &manifest)?;
        }
        *self.current.write() = Arc::new(version);
        Ok(())
    }

    /// Deletes fjall's files, which are all that are not runs or the manifest.
    pub fn remove_format_1(&self) -> Result<(), StoreError> {
        let is_fjalls =
            |path: &PathBuf| !is_run(path) && path.file_stem().is_some_and(|name| name != MANIFEST);
        entries(&self.folder)?.into_iter().filter(is_fjalls).try_for_each(|path| remove(&path))
    }

    pub fn is_damaged(&self) -> bool {
        self.is_damaged.load(Ordering::Relaxed)
    }

    /// Passes on the result of a read. If that shows damage, it sees to it that the next open does not meet it.
    pub fn watching<T>(&self, read: io::Result<T>) -> io::Result<T> {
        if read.as_ref().is_err_and(|cause| !is_the_systems_fault(cause)) {
            let mut is_discarded = self.is_discarded.lock();
            // Unless a run has taken itself out, there is no telling which rows are sound.
            if self.current().runs.iter().all(|run| run.path.exists()) {
                *is_discarded = true;
                remove(&self.folder.join(MANIFEST)).map_err(io::Error::other)?;
            }
            self.is_damaged.store(true, Ordering::Relaxed);
        }
        read
    }
}

fn is_run(path: &Path) -> bool {
    path.extension().is_some_and(|end| end == run::EXTENSION)
}

/// Also says whether the manifest lists just that version.
fn load(folder: &Path, cache: &Arc<PageCache>, forget: Forget) -> io::Result<(Version, bool)> {
    let read = checksummed_file::read(&folder.join(MANIFEST), MAGIC, |bytes| borsh::from_slice(bytes).ok());
    let manifest: Option<Manifest> = read.map_err(|cause| match cause {
        StoreError::Io { cause, .. } => cause,
        damage => io::Error::new(io::ErrorKind::InvalidData, damage),
    })?;
    let mut is_listed = manifest.is_some();
    let is_first_open = !is_listed && folder.join(READY).exists();
    let Manifest { has_format_1, runs, floor, note } = manifest.unwrap_or_default();
    let format_1 =
        (has_format_1 || is_first_open).then(|| Format1::open(folder).map(Arc::new)).transpose()?;
    let note = format_1.as_ref().filter(|_| is_first_open).map_or(Ok(note), |old| old.note())?;
    let mut version = Version { format_1, runs: Vec::new(), floor: floor.max(1), note };
    for info @ RunInfo { lowest, highest, .. } in runs {
        match Run::open(folder, info, cache.clone()) {
            Ok(run) => version.runs.push(Arc::new(run)),
            Err(cause) if is_the_systems_fault(&cause) => return Err(cause),
            Err(cause) => {
                tracing::warn!(%cause, "the index has lost rows of blocks {lowest} to {highest}");
                forget(&mut version.note, lowest..=highest);
                is_listed = false;
            }
        }
    }
    Ok((version, is_listed))
}
