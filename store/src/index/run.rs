//! A run: a file of sorted rows that never changes. It is a B-tree, written from the leaves up.
//!
//! ```text
//! run     = "paxledger/run/1\n" | pages
//! pointer = offset u64 | length u32 | the first 8 bytes of the page's BLAKE3 hash
//! ```
//!
//! A row of an inner page has a child's last key, and as its value a pointer to the child. If the child is a leaf,
//! its Bloom filter follows. The manifest has the pointer to the root, so opening a run reads nothing of it.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::ops::{Range, RangeInclusive};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_ledger::Height;

use super::cursor::{Cursor, Span};
use super::filter::{Group, filter_of};
use super::page::{Page, PageBuilder};
use crate::error::is_the_systems_fault;

const MAGIC: &[u8] = b"paxledger/run/1\n";
pub(super) const EXTENSION: &str = "run";
const BUFFER_BYTES: usize = 256 << 10;
/// A large file is synced, and freed, in steps. Done at once, either would hold up the journal's syncs.
const SYNC_STEP_BYTES: u64 = 8 << 20;
const FREE_STEP_BYTES: u64 = 64 << 20;

/// Pages by their run's number and their offset.
pub(super) type PageCache = quick_cache::sync::Cache<(u64, u64), Arc<Page>, ByMemory>;

#[derive(Clone)]
pub(super) struct ByMemory;

impl quick_cache::Weighter<(u64, u64), Arc<Page>> for ByMemory {
    fn weight(&self, _: &(u64, u64), page: &Arc<Page>) -> u64 {
        page.memory_bytes() as u64
    }
}

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
struct Pointer {
    offset: u64,
    length: u32,
    check: [u8; 8],
}

fn check_of(page: &[u8]) -> [u8; 8] {
    blake3::hash(page).as_bytes().as_chunks().0[0]
}

/// What the manifest says of a run.
#[derive(Clone, BorshSerialize, BorshDeserialize)]
pub(super) struct RunInfo {
    pub number: u64,
    /// The lowest and the highest block that it has rows of.
    pub lowest: Height,
    pub highest: Height,
    /// The number of levels above the leaves.
    depth: u8,
    root: Pointer,
}

impl RunInfo {
    pub fn bytes(&self) -> u64 {
        self.root.offset + u64::from(self.root.length)
    }

    pub fn overlaps(&self, heights: &RangeInclusive<Height>) -> bool {
        self.lowest <= *heights.end() && *heights.start() <= self.highest
    }
}

pub(super) fn path_of(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{number:012}.{EXTENSION}"))
}

/// Deletes a run that nobody reads.
pub(super) fn delete(path: &Path) -> io::Result<()> {
    let file = File::options().write(true).open(path)?;
    std::fs::remove_file(path)?;
    let metadata = file.metadata()?;
    // A hard link, as `cp -l` makes, must keep its bytes.
    let steps = if metadata.nlink() == 0 { metadata.len() / FREE_STEP_BYTES } else { 0 };
    (0..steps).rev().try_for_each(|step| file.set_len(step * FREE_STEP_BYTES))
}

pub(super) struct Run {
    pub info: RunInfo,
    pub path: PathBuf,
    pub written_at: SystemTime,
    file: File,
    cache: Arc<PageCache>,
}

impl Run {
    pub fn open(folder: &Path, info: RunInfo, cache: Arc<PageCache>) -> io::Result<Self> {
        let path = path_of(folder, info.number);
        let file = File::open(&path)?;
        let metadata = file.metadata()?;
        let run = Self { info, path, written_at: metadata.modified()?, file, cache };
        if metadata.len() == run.info.bytes() { Ok(run) } else { Err(run.damaged()) }
    }

    /// The rows in `span`, or else all of them. Reading all bypasses the cache, which it would only empty.
    pub fn cursor(self: &Arc<Self>, span: Option<Span>) -> RunCursor {
        RunCursor { run: self.clone(), span, root: Some(self.info.root), path: Vec::new(), place: 0 }
    }

    /// A run that turns out to be damaged unlinks its file, so that the next open does without it.
    fn read(&self, Pointer { offset, length, check }: Pointer) -> io::Result<Arc<Page>> {
        let mut bytes = vec![0; length as usize];
        let page = self.file.read_exact_at(&mut bytes, offset).and_then(|()| {
            (check_of(&bytes) == check).then(|| Page::decode(&bytes)).flatten().ok_or_else(|| self.damaged())
        });
        if page.as_ref().is_err_and(|cause| !is_the_systems_fault(cause)) {
            let _ = std::fs::remove_file(&self.path);
        }
        page.map(Arc::new)
    }

    fn read_cached(&self, pointer: Pointer) -> io::Result<Arc<Page>> {
        self.cache.get_or_insert_with(&(self.info.number, pointer.offset), || self.read(pointer))
    }

    fn damaged(&self) -> io::Error {
        io::Error::new(ErrorKind::InvalidData, format!("{} is damaged", self.path.display()))
    }
}

pub(super) struct RunCursor {
    run: Arc<Run>,
    span: Option<Span>,
    /// Until it has been entered.
    root: Option<Pointer>,
    /// The pages from the root down, each with its rows that are still to be visited.
    path: Vec<(Arc<Page>, Range<usize>)>,
    /// Of the current row, in the last of those pages.
    place: usize,
}

impl RunCursor {
    fn enter(&mut self, pointer: Pointer) -> io::Result<()> {
        let is_leaf = self.path.len() == usize::from(self.run.info.depth);
        let page = if self.span.is_some() { self.run.read_cached(pointer) } else { self.run.read(pointer) }?;
        let places = self.span.as_ref().map_or(0..page.len(), |Span { low, high, .. }| {
            let end = match is_leaf {
                true => page.partition_point(|key| *key <= **high),
                false => page.len().min(page.partition_point(|last| *last < **high) + 1),
            };
            page.partition_point(|key| *key < **low)..end
        });
        self.path.push((page, places));
        Ok(())
    }
}

impl Cursor for RunCursor {
    fn advance(&mut self) -> io::Result<bool> {
        if let Some(root) = self.root.take() {
            self.enter(root)?;
        }
        loop {
            let is_leaf = self.path.len() > usize::from(self.run.info.depth);
            let Some((page, places)) = self.path.last_mut() else { return Ok(false) };
            let descending = self.span.as_ref().is_some_and(|span| span.descending);
            let Some(place) = (if descending { places.next_back() } else { places.next() }) else {
                self.path.pop();
                continue;
            };
            if is_leaf {
                self.place = place;
                return Ok(true);
            }
            let (_, mut value) = page.row(place);
            let (child, filter) = (Pointer::deserialize(&mut value)?, value);
            if self.span.as_ref().is_none_or(|span| Group::of(&span.low).may_be_in(filter)) {
                self.enter(child)?;
            }
        }
    }

    fn row(&self) -> (&[u8], &[u8]) {
        self.path[self.path.len() - 1].0.row(self.place)
    }
}

/// Writes a run, with one page of each level in memory.
pub(super) struct RunWriter {
    number: u64,
    file: BufWriter<File>,
    written: u64,
    synced: u64,
    /// The unfinished page of each level, the leaf first.
    levels: Vec<PageBuilder>,
    /// Those of the unfinished leaf.
    groups: Vec<Group>,
    heights: Option<(Height, Height)>,
}

impl RunWriter {
    pub fn create(folder: &Path, number: u64) -> io::Result<Self> {
        let mut file = BufWriter::with_capacity(BUFFER_BYTES, File::create(path_of(folder, number))?);
        file.write_all(MAGIC)?;
        let (written, levels) = (MAGIC.len() as u64, vec![PageBuilder::default()]);
        Ok(Self { number, file, written, synced: 0, levels, groups: Vec::new(), heights: None })
    }

    /// Adds a row of block `height`. Keys must ascend.
    pub fn push(&mut self, key: &[u8], value: &[u8], height: Height) -> io::Result<()> {
        // Before the row, so that no level is left empty.
        if self.levels[0].is_full() {
            self.end_page(0)?;
        }
        self.levels[0].push(key, value);
        let group = Group::of(key);
        if self.groups.last() != Some(&group) {
            self.groups.push(group);
        }
        let (lowest, highest) = self.heights.unwrap_or((height, height));
        self.heights = Some((lowest.min(height), highest.max(height)));
        Ok(())
    }

    /// Syncs the file. `None` if it has no rows.
    pub fn finish(mut self) -> io::Result<Option<RunInfo>> {
        let Some((lowest, highest)) = self.heights else { return Ok(None) };
        let mut level = 0;
        while level + 1 < self.levels.len() {
            self.end_page(level)?;
            level += 1;
        }
        let root = self.write_page(level)?;
        self.file.into_inner()?.sync_all()?;
        Ok(Some(RunInfo { number: self.number, lowest, highest, depth: level as u8, root }))
    }

    /// Writes a level's page, and enters it in the level above.
    fn end_page(&mut self, level: usize) -> io::Result<()> {
        let mut value = borsh::to_vec(&self.write_page(level)?)?;
        if level == 0 {
            value.extend(filter_of(&self.groups));
            self.groups.clear();
        }
        match self.levels.get(level + 1) {
            None => self.levels.push(PageBuilder::default()),
            Some(parent) if parent.is_full() => self.end_page(level + 1)?,
            Some(_) => {}
        }
        let (below, above) = self.levels.split_at_mut(level + 1);
        above[0].push(&below[level].last_key, &value);
        Ok(())
    }

    fn write_page(&mut self, level: usize) -> io::Result<Pointer> {
        let page = &mut self.levels[level].bytes;
        let pointer = Pointer { offset: self.written, length: page.len() as u32, check: check_of(page) };
        self.file.write_all(page)?;
        self.written += page.len() as u64;
        page.clear();
        if self.written >= self.synced + SYNC_STEP_BYTES {
            self.file.get_ref().sync_data()?;
            self.synced = self.written;
        }
        Ok(pointer)
    }
}
