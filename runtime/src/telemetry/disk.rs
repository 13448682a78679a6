//! Measuring the disk and the data folder. It happens in the background, so that a scrape never waits for the disk.

use std::convert::Infallible;
use std::fs::{self, DirEntry};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::task::spawn_blocking;

const INTERVAL: Duration = Duration::from_secs(5);
/// The rest after a walk of the folder is at least this many times as long as the walk, so that a folder with very
/// many files costs no more than a small one.
const REST_FACTOR: u32 = 200;
/// A walk that was held up, as by a disk that hung, does not put the next off for longer than this.
const LONGEST_REST: Duration = Duration::from_secs(600);
/// The unit of [`MetadataExt::blocks`].
const SECTOR_BYTES: u64 = 512;

/// An entry of the data folder counts towards the first of these that its name starts with, or else the last.
pub const FOLDER_PARTS: [&str; 7] = ["blocks", "archive", "cold", "index", "journal", "state", "other"];

/// The size of the file system that holds the data folder, in bytes.
#[derive(Clone, Copy)]
pub struct Space {
    /// What the node may use, which leaves out any reserve for root.
    pub free: u64,
    pub total: u64,
}

/// The latest measurements.
pub struct DiskUsage {
    folder: PathBuf,
    space: Mutex<Option<Space>>,
    folder_bytes: Mutex<[u64; FOLDER_PARTS.len()]>,
}

impl DiskUsage {
    pub fn of(folder: &Path) -> Self {
        Self {
            folder: folder.to_owned(),
            space: Mutex::new(space_at(folder)),
            folder_bytes: Mutex::default(),
        }
    }

    /// `None` if the file system does not tell.
    pub fn space(&self) -> Option<Space> {
        *self.space.lock()
    }

    /// For each of [`FOLDER_PARTS`].
    pub fn folder_bytes(&self) -> [u64; FOLDER_PARTS.len()] {
        *self.folder_bytes.lock()
    }

    pub async fn keep_measuring(self: Arc<Self>) -> Infallible {
        let space = self.repeat(0, |usage| {
            let space = space_at(&usage.folder);
            *usage.space.lock() = space;
        });
        let folder = self.repeat(REST_FACTOR, |usage| {
            let bytes = bytes_by_part(&usage.folder);
            *usage.folder_bytes.lock() = bytes;
        });
        tokio::join!(space, folder).0
    }

    async fn repeat(self: &Arc<Self>, rest_factor: u32, measure: fn(&Self)) -> Infallible {
        loop {
            let usage = self.clone();
            let took = spawn_blocking(move || {
                let began = Instant::now();
                measure(&usage);
                began.elapsed()
            });
            let rest = took.await.unwrap_or_default() * rest_factor;
            tokio::time::sleep(rest.clamp(INTERVAL, LONGEST_REST)).await;
        }
    }
}

fn space_at(folder: &Path) -> Option<Space> {
    let disk = rustix::fs::statvfs(folder).ok().filter(|disk| disk.f_blocks > 0)?;
    let bytes = |blocks: u64| blocks.saturating_mul(disk.f_frsize);
    Some(Space { free: bytes(disk.f_bavail), total: bytes(disk.f_blocks) })
}

fn bytes_by_part(folder: &Path) -> [u64; FOLDER_PARTS.len()] {
    let mut bytes = [0; FOLDER_PARTS.len()];
    for entry in entries(folder) {
        let name = entry.file_name();
        let part = FOLDER_PARTS.iter().position(|part| name.as_encoded_bytes().starts_with(part.as_bytes()));
        // An operator may have linked a part to another disk.
        let linked = entry.file_type().is_ok_and(|kind| kind.is_symlink()).then(|| bytes_in(&entry.path()));
        bytes[part.unwrap_or(FOLDER_PARTS.len() - 1)] += linked.unwrap_or_else(|| bytes_of(&entry));
    }
    bytes
}

/// What a file or a folder takes up, which is less than its length if it is sparse. Files come and go meanwhile.
fn bytes_of(entry: &DirEntry) -> u64 {
    let Ok(metadata) = entry.metadata() else { return 0 };
    metadata.blocks() * SECTOR_BYTES + if metadata.is_dir() { bytes_in(&entry.path()) } else { 0 }
}

fn bytes_in(folder: &Path) -> u64 {
    entries(folder).map(|entry| bytes_of(&entry)).sum()
}

fn entries(folder: &Path) -> impl Iterator<Item = DirEntry> {
    fs::read_dir(folder).into_iter().flatten().map_while(Result::ok)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_file_counts_towards_its_part_with_what_it_takes_up() {
        const MIB: u64 = 1 << 20;
        let dir = tempfile::tempdir().unwrap();
        // Random, in case the file system compresses.
        let mut contents = vec![0; MIB as usize];
        getrandom::fill(&mut contents).unwrap();
        for name in ["state", "state-deltas/1", "blocks/000001/db", "before-repair-1/blocks/db"] {
            let path = dir.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(&path, &contents).unwrap();
            fs::File::open(path).unwrap().sync_all().unwrap();
        }
        fs::File::create(dir.path().join("blocks/sparse")).unwrap().set_len(100 * MIB).unwrap();
        assert_eq!(bytes_by_part(dir.path()).map(|bytes| bytes / MIB), [1, 0, 0, 0, 0, 2, 1]);
    }
}
