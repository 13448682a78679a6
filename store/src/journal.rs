//! The journal: numbered segment files, appended to with a real `fdatasync`. sled's flush is none.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::error::At;
use crate::folder::{JOURNAL, create_folder, entries, read_if_present, sync, write_atomically};
use crate::{Damaged, DataFolder, Framing, Scan, StoreError};

/// A segment is due to be replaced once this much has been appended to it.
const SEGMENT_BYTES: usize = 32 << 20;
/// A sync takes a third less time if the file has not grown. So a small write that makes it grow brings
/// this many zeros along, for the next ones to replace.
const ROOM_AHEAD_BYTES: usize = 128 << 10;
const SMALL_WRITE_BYTES: usize = 4 << 10;

pub struct Journal {
    folder: PathBuf,
    number: u64,
    file: File,
    framing: Framing,
    length: usize,
    /// With the zeros after the last write.
    file_length: usize,
    opening_length: usize,
}

/// Leave to delete the segments that a newer one stands for.
#[must_use]
pub struct Trim {
    folder: PathBuf,
    before: u64,
}

impl Journal {
    /// Gives each whole write to `replay`, oldest first, and cuts off a torn one at the end.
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

    pub fn is_due_for_restating(&self) -> bool {
        self.length - self.opening_length > SEGMENT_BYTES.max(self.opening_length)
    }

    /// Like [`Self::append`], in a new segment, for a write that stands for all earlier ones.
    pub fn restate(&mut self, payload: &[u8]) -> Result<Trim, StoreError> {
        // Once it has a successor, zeros at its end could only be damage.
        self.change(|file| file.set_len(self.length as u64))?;
        *self = Self::create(self.folder.clone(), self.number + 1, Some(payload))?;
        Ok(Trim { folder: self.folder.clone(), before: self.number })
    }
}

impl Trim {
    /// Oldest first and one at a time, so that a crash leaves no gap.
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
        // A segment is born whole with its first write, and one that has a successor was complete.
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
