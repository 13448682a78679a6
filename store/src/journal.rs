//! The journal, which is the node's write-ahead log: numbered segment files, with a real `fdatasync` after each
//! append. It is not kept in sled, whose flush is no fsync.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::error::At;
use crate::folder::{JOURNAL, create_folder, entries, read_if_present, sync, write_atomically};
use crate::{Damaged, DataFolder, Framing, Scan, StoreError};

/// The journal is due for compaction once at least this much has been appended to its segment.
const SEGMENT_BYTES: usize = 32 << 20;
/// A sync takes a third less time if the file has not grown. So a small write that does grow it also appends this
/// many zeros, for the next writes to overwrite.
const ROOM_AHEAD_BYTES: usize = 128 << 10;
const SMALL_WRITE_BYTES: usize = 4 << 10;

/// The write-ahead log, open for appending. After a crash each write is there in full or not at all.
#[doc(alias = "WAL")]
#[doc(alias = "write-ahead log")]
pub struct Journal {
    folder: PathBuf,
    number: u64,
    file: File,
    framing: Framing,
    length: usize,
    /// `length` plus the preallocated zeros.
    file_length: usize,
    /// The length of the segment with its first write, if this process began it by compacting.
    opening_length: usize,
}

/// Permission to delete the segments that a compaction has replaced. They may hold blocks that the archive has not
/// synced yet, so pass this to [`Archive::sync_and_trim`](crate::Archive::sync_and_trim).
#[must_use]
#[doc(alias = "truncate")]
pub struct Trim {
    folder: PathBuf,
    before: u64,
}

impl Journal {
    /// Opens the folder's journal, or creates it. It gives each whole write to `replay`, oldest first, and cuts off
    /// a torn one at the end. An error from `replay` is reported as damage.
    pub fn open(
        data: &DataFolder,
        replay: impl FnMut(&[u8]) -> std::io::Result<()>,
    ) -> Result<Self, StoreError> {
        let folder = data.join(JOURNAL);
        create_folder(&folder)?;
        let Some(End { number, framing, length, last_frame, .. }) = read_to_end(&folder, replay)? else {
            return Self::create(folder, 0, None);
        };
        let path = segment_path(&folder, number);
        let file = File::options().write(true).open(&path).at(&path)?;
        // After a kill the last write may be in the page cache alone, and after a failed sync the
        // kernel takes it for clean. So it is written again before anything relies on it.
        file.write_all_at(&last_frame, (length - last_frame.len()) as u64)
            .and_then(|()| file.set_len(length as u64))
            .and_then(|()| file.sync_all())
            .at(&path)?;
        sync(&folder)?;
        Ok(Self { folder, number, file, framing, length, file_length: length, opening_length: 0 })
    }

    /// Like [`Self::open`], but changes nothing. Returns the length of the torn write at the end.
    pub fn read(
        data: &DataFolder,
        replay: impl FnMut(&[u8]) -> std::io::Result<()>,
    ) -> Result<usize, StoreError> {
        Ok(read_to_end(&data.join(JOURNAL), replay)?.map_or(0, |end| end.torn_bytes))
    }

    fn create(folder: PathBuf, number: u64, first_write: Option<&[u8]>) -> Result<Self, StoreError> {
        let path = segment_path(&folder, number);
        let mut salt = [0; 32];
        getrandom::fill(&mut salt).map_err(|cause| std::io::Error::other(cause.to_string())).at(&path)?;
        let framing = Framing::new(salt);
        let mut bytes = framing.segment_head();
        bytes.extend(first_write.map(|payload| framing.frame(bytes.len(), payload)).unwrap_or_default());
        write_atomically(&path, |file| file.write_all(&bytes))?;
        let file = File::options().write(true).open(&path).at(&path)?;
        let length = bytes.len();
        Ok(Self { folder, number, file, framing, length, file_length: length, opening_length: length })
    }

    /// Returns once `payload` is on disk. After an error the journal must not be used again.
    pub fn append(&mut self, payload: &[u8]) -> Result<(), StoreError> {
        let mut bytes = self.framing.frame(self.length, payload);
        let end = self.length + bytes.len();
        if end > self.file_length && bytes.len() <= SMALL_WRITE_BYTES {
            bytes.resize(bytes.len() + ROOM_AHEAD_BYTES, 0);
        }
        self.change(|file| file.write_all_at(&bytes, self.length as u64))?;
        (self.length, self.file_length) = (end, self.file_length.max(self.length + bytes.len()));
        Ok(())
    }

    fn change(&self, change: impl FnOnce(&File) -> std::io::Result<()>) -> Result<(), StoreError> {
        let changed = change(&self.file).and_then(|()| self.file.sync_data());
        changed.or_else(|cause| Err(cause).at(&segment_path(&self.folder, self.number)))
    }

    /// Whether it has grown enough that the caller should [`Self::compact`] it: by 32 MiB, and by more than the
    /// last compaction wrote.
    pub fn needs_compaction(&self) -> bool {
        self.length - self.opening_length > SEGMENT_BYTES.max(self.opening_length)
    }

    /// Compacts the log: starts a new segment with `payload`, and returns once that is on disk. The payload must
    /// hold all live state, so that the older segments can be deleted.
    pub fn compact(&mut self, payload: &[u8]) -> Result<Trim, StoreError> {
        // The preallocated zeros are cut off first: in any segment but the last, a reader takes them for damage.
        self.change(|file| file.set_len(self.length as u64))?;
        *self = Self::create(self.folder.clone(), self.number + 1, Some(payload))?;
        Ok(Trim { folder: self.folder.clone(), before: self.number })
    }

    /// The first name of [`Self::needs_compaction`].
    pub fn is_due_for_restating(&self) -> bool {
        self.needs_compaction()
    }

    /// The first name of [`Self::compact`].
    pub fn restate(&mut self, payload: &[u8]) -> Result<Trim, StoreError> {
        self.compact(payload)
    }
}

impl Trim {
    /// Deletes the segments oldest first and one at a time, so that a crash leaves no gap among them.
    pub(crate) fn run(self) -> Result<(), StoreError> {
        for number in segment_numbers(&self.folder)?.into_iter().filter(|number| *number < self.before) {
            let path = segment_path(&self.folder, number);
            fs::remove_file(&path).at(&path)?;
            sync(&self.folder)?;
        }
        Ok(())
    }
}

/// The last segment.
struct End {
    number: u64,
    framing: Framing,
    length: usize,
    last_frame: Vec<u8>,
    torn_bytes: usize,
}

fn read_to_end(
    folder: &Path,
    mut replay: impl FnMut(&[u8]) -> std::io::Result<()>,
) -> Result<Option<End>, StoreError> {
    let numbers = segment_numbers(folder)?;
    let (Some(&first), Some(&last)) = (numbers.first(), numbers.last()) else { return Ok(None) };
    let mut end = None;
    for number in first..=last {
        let path = segment_path(folder, number);
        let damaged = |cause: String| StoreError::Damaged { path: path.clone(), cause };
        let bytes = read_if_present(&path)?.ok_or_else(|| damaged("it is gone".to_owned()))?;
        let Scan { framing, payloads, last_frame, torn_bytes } =
            Framing::scan(&bytes).map_err(|cause| damaged(cause.to_string()))?;
        // Only the last segment can end in a torn write. Each segment after the first is created atomically with
        // its first write, so it cannot be empty.
        if (number < last && last_frame.end < bytes.len()) || (number > 0 && payloads.is_empty()) {
            return Err(damaged(Damaged(last_frame.end).to_string()));
        }
        payloads.into_iter().try_for_each(&mut replay).map_err(|cause| damaged(cause.to_string()))?;
        end = Some(End {
            number,
            framing,
            length: last_frame.end,
            last_frame: bytes[last_frame].to_vec(),
            torn_bytes,
        });
    }
    Ok(end)
}

fn segment_path(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{number:012}.log"))
}

fn segment_numbers(folder: &Path) -> Result<Vec<u64>, StoreError> {
    let number_of = |path: &PathBuf| path.file_name()?.to_str()?.strip_suffix(".log")?.parse().ok();
    let mut numbers: Vec<u64> = entries(folder)?.iter().filter_map(number_of).collect();
    numbers.sort_unstable();
    Ok(numbers)
}
