//! Where finished archive files are kept: in `archive/`, or else in cold storage. Nothing else touches them.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use paxledger_ledger::Height;
use rustix::io::Errno;

use crate::cold::{Cold, Uploaded};
use crate::error::At;
use crate::folder::{ARCHIVE, COLD, create_folder, remove, sync};
use crate::read_at::{LocalFile, ReadAt};
use crate::{BucketUrl, ColdError, DataFolder, StoreError};

/// The file that is being written.
pub(super) const DRAFT: &str = "next.draft";

pub(super) struct Shelf {
    /// `archive/`. Drafts are written here too, so that a rename can publish them.
    pub folder: PathBuf,
    pub cold: Arc<Cold>,
    /// Held to delete a file or to swap it for its object, so that an upload cannot bring a deleted file back.
    deleting: Mutex<()>,
}

impl Shelf {
    pub fn of(data: &DataFolder, bucket: Option<&BucketUrl>) -> Result<Self, StoreError> {
        Self::with(data, Arc::new(Cold::open(&data.join(COLD), data.genesis(), bucket)?))
    }

    pub fn with(data: &DataFolder, cold: Arc<Cold>) -> Result<Self, StoreError> {
        let folder = data.join(ARCHIVE);
        create_folder(&folder)?;
        // A kill may have left it. If it cannot be deleted, conversion reports that.
        let _ = fs::remove_file(folder.join(DRAFT));
        Ok(Self { folder, cold, deleting: Mutex::default() })
    }

    /// In any order, perhaps twice, and with any names that are not those of archive files.
    pub fn names(&self) -> Result<Vec<String>, StoreError> {
        Ok([self.local_names()?, self.cold.names()].concat())
    }

    pub fn local_names(&self) -> Result<Vec<String>, StoreError> {
        let name = |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into_owned());
        fs::read_dir(&self.folder).and_then(|entries| entries.map(name).collect()).at(&self.folder)
    }

    /// A file is opened anew for each read. That costs less than the read, and leaves no descriptor that would keep a
    /// deleted file on the disk.
    pub fn open(&self, name: &str) -> io::Result<Arc<dyn ReadAt>> {
        match LocalFile::open(&self.folder.join(name)) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => self.cold.file(name),
            file => Ok(Arc::new(file?)),
        }
    }

    /// Deletes the local copy of a file that has been uploaded. If the file is gone, its object goes too.
    pub fn swap_for(&self, name: &str, uploaded: Uploaded) -> Result<(), StoreError> {
        let (_deleting, path) = (self.deleting.lock(), self.folder.join(name));
        if path.try_exists().at(&path)? {
            self.cold.keep(uploaded)?;
            remove(&path)?;
        }
        Ok(())
    }

    /// `draft` must be synced.
    pub fn publish(&self, draft: &Path, name: &str) -> Result<(), StoreError> {
        fs::rename(draft, self.folder.join(name)).at(draft)?;
        sync(&self.folder)
    }

    /// It is no error if the file is gone.
    pub fn remove(&self, name: &str) -> Result<(), StoreError> {
        let _deleting = self.deleting.lock();
        self.cold.forget(name)?;
        remove(&self.folder.join(name))
    }
}

/// What a failure to open or read `file` means for the block at `height`. Only a file that is wrong, short, gone or
/// on a bad sector makes it damaged.
pub(super) fn read_error(cause: io::Error, file: &str, height: Height) -> StoreError {
    let cause = match cause.downcast::<ColdError>() {
        Ok(outage) => return outage.into(),
        Err(cause) => cause,
    };
    let is_damage =
        matches!(cause.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof | ErrorKind::NotFound)
            || [Some(Errno::IO), Some(Errno::BADMSG)].contains(&Errno::from_io_error(&cause));
    if is_damage {
        StoreError::DamagedBlock(height)
    } else {
        StoreError::Io { path: Path::new(ARCHIVE).join(file), cause }
    }
}
