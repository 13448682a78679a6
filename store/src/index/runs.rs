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
use itertools::Itertools;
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

pub(super) struct Runs {
    pub folder: PathBuf,
    cache: Arc<PageCache>,
    current: RwLock<Arc<Version>>,
    /// Held to write or remove the manifest.
    changing: Mutex<()>,
    next_number: AtomicU64,
    is_damaged: AtomicBool,
}

impl Runs {
    /// An index that is damaged or incomplete is replaced by an empty one.
    pub fn open(folder: &Path) -> Result<Self, StoreError> {
        create_folder(folder)?;
        let cache = Arc::new(PageCache::with_weighter(CACHED_PAGES, CACHE_BYTES, ByMemory));
        let version = match load(folder, &cache) {
            Err(cause) if is_the_systems_fault(&cause) => return Err(StoreError::of_index(cause)),
            Err(cause) => {
                tracing::warn!(%cause, "the index does not open, so it is built again");
                Version { format_1: None, runs: Vec::new(), floor: 1, note: Vec::new() }
            }
            Ok(version) => version,
        };
        let numbers = version.runs.iter().map(|run| run.info.number + 1);
        let runs = Self {
            folder: folder.to_owned(),
            cache,
            next_number: AtomicU64::new(numbers.max().unwrap_or(0)),
            current: RwLock::new(Arc::new(version)),
            changing: Mutex::default(),
            is_damaged: AtomicBool::new(false),
        };
        runs.change(|_| {})?;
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
        let is_listed = self.watching(write()).and_then(|run| {
            let has_rows = run.is_some();
            sync(&self.folder)?;
            self.change(|version| edit(version, run.map(Arc::new))).map(|()| has_rows)
        });
        if !matches!(is_listed, Ok(true)) {
            // Or it would keep a full disk full. If this fails too, the next open deletes it.
            let _ = std::fs::remove_file(run::path_of(&self.folder, number));
        }
        is_listed.map(drop)
    }

    /// Makes an edit durable, and then shows it to readers.
    pub fn change(&self, edit: impl FnOnce(&mut Version)) -> Result<(), StoreError> {
        let _changing = self.changing.lock();
        let mut version = Version::clone(&self.current());
        edit(&mut version);
        if !self.is_damaged() {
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

    /// Passes on a result. If that shows damage, it removes the manifest, so that the next open starts afresh.
    pub fn watching<T>(&self, result: io::Result<T>) -> Result<T, StoreError> {
        let is_damage =
            |cause: &io::Error| !is_the_systems_fault(cause) && cause.kind() != io::ErrorKind::Interrupted;
        if result.as_ref().is_err_and(is_damage) {
            let _changing = self.changing.lock();
            remove(&self.folder.join(MANIFEST))?;
            self.is_damaged.store(true, Ordering::Relaxed);
        }
        result.map_err(StoreError::of_index)
    }
}

fn is_run(path: &Path) -> bool {
    path.extension().is_some_and(|end| end == run::EXTENSION)
}

fn load(folder: &Path, cache: &Arc<PageCache>) -> io::Result<Version> {
    let read = checksummed_file::read(&folder.join(MANIFEST), MAGIC, |bytes| borsh::from_slice(bytes).ok());
    let manifest: Option<Manifest> = read.map_err(|cause| match cause {
        StoreError::Io { cause, .. } => cause,
        damage => io::Error::new(io::ErrorKind::InvalidData, damage),
    })?;
    let is_first_open = manifest.is_none() && folder.join(READY).exists();
    let Manifest { has_format_1, runs, floor, note } = manifest.unwrap_or_default();
    let format_1 =
        (has_format_1 || is_first_open).then(|| Format1::open(folder).map(Arc::new)).transpose()?;
    Ok(Version {
        note: format_1.as_ref().filter(|_| is_first_open).map_or(Ok(note), |old| old.note())?,
        runs: runs
            .into_iter()
            .map(|info| Run::open(folder, info, cache.clone()).map(Arc::new))
            .try_collect()?,
        floor: floor.max(1),
        format_1,
    })
}
