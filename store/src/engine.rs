//! The sled database under the block store: opening and reopening it, and making its writes durable.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{MappedRwLockReadGuard, RwLock, RwLockReadGuard};

use crate::StoreError;
use crate::error::At;
use crate::folder::{create_folder, entries, sync};

const CACHE_BYTES: u64 = 8 << 20;
/// sled writes a snapshot of its page table only when it opens, and a start reads everything written since that
/// snapshot. To keep starts short, it is reopened after at most this many bytes.
pub(crate) const BYTES_BETWEEN_OPENINGS: usize = 256 << 20;
/// Four times sled's default, because its first write after opening takes time quadratic in the number of segments.
/// Larger ones would cost memory, and one bad byte can lose a whole segment. A folder keeps the size that it was
/// made with.
const SEGMENT_BYTES: usize = 2 << 20;
const CLOSING_PATIENCE: Duration = Duration::from_secs(30);
const DATA: &str = "db";

pub(crate) struct Trees {
    pub main: sled::Db,
    /// Takes the blocks whose page in `main` is damaged, since sled cannot write to a page that it cannot read.
    pub spare: sled::Tree,
}

pub(crate) struct Engine {
    /// `None` once reopening has failed.
    trees: RwLock<Option<Trees>>,
    bytes_since_opening: AtomicUsize,
    folder: PathBuf,
}

/// sled moves old pages, and reuses their space as soon as `sync_file_range` has returned for the
/// new copy. After a power cut both copies of a block that was synced long ago could be gone.
#[cfg(target_os = "linux")]
fn make_writes_synchronous(file: &File) -> io::Result<()> {
    use rustix::fs::{IFlags, ioctl_getflags, ioctl_setflags};
    Ok(ioctl_setflags(file, ioctl_getflags(file)? | IFlags::SYNC)?)
}

/// Elsewhere sled calls fsync itself.
#[cfg(not(target_os = "linux"))]
fn make_writes_synchronous(_: &File) -> io::Result<()> {
    Ok(())
}

fn open_trees(folder: &Path) -> Result<Trees, StoreError> {
    let config = sled::Config::new().path(folder).segment_size(SEGMENT_BYTES);
    let main = config.cache_capacity(CACHE_BYTES).flush_every_ms(None).open()?;
    Ok(Trees { spare: main.open_tree("spare")?, main })
}

/// sled's threads keep its file locked for a moment after its last handle has gone.
fn wait_until_closed(data: &Path) -> io::Result<()> {
    let (file, started) = (File::open(data)?, Instant::now());
    loop {
        match file.try_lock() {
            Ok(()) => return file.unlock(),
            Err(cause) if started.elapsed() > CLOSING_PATIENCE => return Err(cause.into()),
            Err(_) => std::thread::sleep(Duration::from_millis(1)),
        }
    }
}

/// Staggers the reopening. Validators store the same blocks, and would otherwise all pause at the same one.
fn random_head_start() -> usize {
    RandomState::new().hash_one(()) as usize % (BYTES_BETWEEN_OPENINGS / 2)
}

impl Engine {
    pub fn open(folder: &Path) -> Result<Self, StoreError> {
        create_folder(folder)?;
        // A kill while sled opens leaves such a file, which makes every later open fail.
        for path in
            entries(folder)?.iter().filter(|path| path.extension().is_some_and(|end| end == "generating"))
        {
            std::fs::remove_file(path).at(path)?;
        }
        let data = folder.join(DATA);
        let file = File::options().create(true).append(true).open(&data).at(&data)?;
        // The same goes for a kill while sled writes its settings, which it does before any data.
        if file.metadata().at(&data)?.len() == 0 && folder.join("conf").exists() {
            std::fs::remove_file(folder.join("conf")).at(folder)?;
        }
        if let Err(cause) = make_writes_synchronous(&file) {
            tracing::warn!(%cause, "this file system cannot make the block store's writes synchronous, so a power cut may damage it");
        }
        let trees = RwLock::new(Some(open_trees(folder)?));
        let engine =
            Self { trees, bytes_since_opening: random_head_start().into(), folder: folder.to_owned() };
        engine.sync_files().map(|()| engine)
    }

    /// The open database. It waits while sled is being reopened. A thread must not hold two guards, which could
    /// deadlock.
    pub fn trees(&self) -> Result<MappedRwLockReadGuard<'_, Trees>, StoreError> {
        let closed = |_| io::Error::other("the block store is closed");
        RwLockReadGuard::try_map(self.trees.read(), Option::as_ref).map_err(closed).at(&self.folder)
    }

    pub fn note_written(&self, bytes: usize) {
        self.bytes_since_opening.fetch_add(bytes, Ordering::Relaxed);
    }

    /// Makes everything durable, and reopens sled if that is due. Nothing may be written meanwhile. True if it was
    /// reopened, and so may have dropped damaged data.
    pub fn sync(&self) -> Result<bool, StoreError> {
        self.trees()?.main.flush()?;
        self.sync_files()?;
        if self.bytes_since_opening.load(Ordering::Relaxed) < BYTES_BETWEEN_OPENINGS {
            return Ok(false);
        }
        let mut trees = self.trees.write();
        *trees = None;
        wait_until_closed(&self.folder.join(DATA)).at(&self.folder)?;
        *trees = Some(open_trees(&self.folder)?);
        drop(trees);
        self.bytes_since_opening.store(random_head_start(), Ordering::Relaxed);
        self.sync_files().map(|()| true)
    }

    /// sled's `flush` only calls `sync_file_range`, so each of its files gets a real fsync here.
    fn sync_files(&self) -> Result<(), StoreError> {
        let mut paths = entries(&self.folder.join("blobs"))?;
        paths.extend(entries(&self.folder)?);
        for path in paths.iter().chain([&self.folder]) {
            match sync(path) {
                // sled deletes blobs as it goes.
                Err(StoreError::Io { cause, .. }) if cause.kind() == io::ErrorKind::NotFound => {}
                synced => synced?,
            }
        }
        Ok(())
    }
}

impl Drop for Engine {
    /// So that the folder can be opened again at once.
    fn drop(&mut self) {
        if self.trees.get_mut().take().is_some() {
            let _ = wait_until_closed(&self.folder.join(DATA));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;

    use super::*;

    #[test]
    fn sled_notes_its_pages_as_it_is_written_to_and_readers_miss_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let (engine, is_over) = (Engine::open(folder.path()).unwrap(), AtomicBool::new(false));
        let notes = || {
            let is_note = |path: &PathBuf| path.file_name().unwrap().to_string_lossy().starts_with("snap.");
            entries(folder.path()).unwrap().into_iter().filter(is_note).collect::<Vec<_>>()
        };
        let write = |key: u8| drop(engine.trees().unwrap().main.insert([key], vec![key; 4_000]).unwrap());
        let has = |key: u8| engine.trees().unwrap().main.get([key]).unwrap().unwrap() == vec![key; 4_000];
        write(0);
        let notes: Vec<_> = std::thread::scope(|scope| {
            scope.spawn(|| {
                while !is_over.load(Ordering::Relaxed) {
                    assert!(has(0));
                }
            });
            let round = |key| {
                write(key);
                engine.note_written(BYTES_BETWEEN_OPENINGS / 2);
                engine.sync().map(|_| notes()).ok()
            };
            let notes = (1..=20).map(round).collect();
            is_over.store(true, Ordering::Relaxed);
            notes
        });
        assert!((0..=20).all(has) && notes.iter().all(Option::is_some));
        assert_eq!(notes.chunk_by(|a, b| a == b).count(), 11);
    }
}
