//! One sled database of the block store: opening it, and making its writes durable.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::time::{Duration, Instant};

use crate::StoreError;
use crate::error::At;
use crate::folder::{create_folder, entries, sync};

const CACHE_BYTES: u64 = 8 << 20;
/// Four times sled's default, because its first write after opening takes time quadratic in the number of segments.
/// Larger ones would cost memory, and one bad byte can lose a whole segment. A folder keeps the size that it was
/// made with.
const SEGMENT_BYTES: usize = 2 << 20;
const CLOSING_PATIENCE: Duration = Duration::from_secs(30);
pub(crate) const DATA: &str = "db";

pub(crate) struct Trees {
    pub main: sled::Db,
    /// Takes the blocks whose page in `main` is damaged, since sled cannot write to a page that it cannot read.
    pub spare: sled::Tree,
}

pub(crate) struct Engine {
    /// `None` only while it is dropped.
    trees: Option<Trees>,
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

/// Whether sled makes a file or a folder of this name.
pub(crate) fn is_sleds(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    [DATA, "conf", "blobs"].contains(&&*name) || name.starts_with("snap.")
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
            static WARNING: Once = Once::new();
            WARNING.call_once(|| tracing::warn!(%cause, "this file system cannot make the block store's writes synchronous, so a power cut may damage it"));
        }
        let engine = Self { trees: Some(open_trees(folder)?), folder: folder.to_owned() };
        engine.sync_files().map(|()| engine)
    }

    pub fn trees(&self) -> &Trees {
        self.trees.as_ref().expect("only `drop` takes them")
    }

    /// Makes everything durable. Nothing may be written meanwhile.
    pub fn sync(&self) -> Result<(), StoreError> {
        self.trees().main.flush()?;
        self.sync_files()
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
        self.trees = None;
        let _ = wait_until_closed(&self.folder.join(DATA));
    }
}
