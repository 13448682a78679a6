use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::Height;
use rustix::io::Errno;

use crate::Heights;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("the block store failed: {0}")]
    Blocks(sled::Error),
    #[error("the index failed: {0}")]
    Index(IndexError),
    #[error("{} is in use by another paxledger process; stop that one first, or choose another --data", .0.display())]
    InUse(PathBuf),
    #[error("{} is not a node's data folder: it has no folder.json", .0.display())]
    NotADataFolder(PathBuf),
    #[error("the data folder has format {found}, and this release reads format {known}; use a newer release")]
    Format { found: u32, known: u32 },
    #[error(
        "the data folder belongs to the chain with genesis hash {stored}, but the genesis file's hash is {given}; use that chain's genesis file, or another --data"
    )]
    OtherChain { stored: Hash, given: Hash },
    #[error(
        "the data folder belongs to the node with key {stored}, but this node's key is {given}; use that node's key file, or if it was made with the wrong key, another --data"
    )]
    OtherNode { stored: PublicKey, given: PublicKey },
    #[error("{} is damaged: {cause}", path.display())]
    Damaged { path: PathBuf, cause: String },
    #[error("stored block {0} is damaged or missing")]
    DamagedBlock(Height),
    #[error("this node lacks {0}")]
    Missing(Heights),
    #[error("this node has yet to add {0} to the histories of accounts")]
    Unindexed(Heights),
    #[error("{} is not empty, and a restore never overwrites anything; choose another --data", .0.display())]
    NotEmpty(PathBuf),
    #[error("`paxledger {command}` did not finish in {}; run it again", path.display())]
    Unfinished { path: PathBuf, command: &'static str },
}

/// Opaque, so that the index can change its engine.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct IndexError(pub(crate) fjall::Error);

// By hand, since `#[from]` would make each cause a source too, and it would be printed twice.
impl From<sled::Error> for StoreError {
    fn from(cause: sled::Error) -> Self {
        Self::Blocks(cause)
    }
}

impl From<fjall::Error> for StoreError {
    fn from(cause: fjall::Error) -> Self {
        Self::Index(IndexError(cause))
    }
}

impl StoreError {
    /// Whether the files are wrong, as opposed to the disk, the call or the folder's owner.
    pub fn is_damage(&self) -> bool {
        match self {
            Self::Damaged { .. } | Self::DamagedBlock(_) => true,
            // Only its text tells of a lock that is taken.
            Self::Blocks(sled::Error::Io(cause)) => {
                !is_the_systems_fault(cause) && !cause.to_string().starts_with("could not acquire lock")
            }
            Self::Blocks(_) => true,
            _ => false,
        }
    }

    pub fn is_out_of_room(&self) -> bool {
        let cause = match self {
            Self::Io { cause, .. } | Self::Blocks(sled::Error::Io(cause)) => Some(cause),
            Self::Index(cause) => io_error_in(&cause.0),
            _ => None,
        };
        cause.is_some_and(|cause| {
            matches!(
                cause.kind(),
                ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge
            )
        })
    }
}

fn io_error_in<'a>(cause: &'a (dyn std::error::Error + 'static)) -> Option<&'a io::Error> {
    std::iter::successors(Some(cause), |cause| cause.source()).find_map(|cause| cause.downcast_ref())
}

/// As with a full disk or too many open files. A file that is gone or in the way, an
/// offset that makes no sense, and a sector that cannot be read are damage.
pub(crate) fn is_the_systems_fault(cause: &(dyn std::error::Error + 'static)) -> bool {
    let of_damage = [Errno::NOENT, Errno::EXIST, Errno::INVAL, Errno::IO].map(Errno::raw_os_error);
    io_error_in(cause).is_some_and(|cause| {
        // sled keeps only the kind of an error that it passes between threads.
        matches!(
            cause.kind(),
            ErrorKind::StorageFull
                | ErrorKind::QuotaExceeded
                | ErrorKind::FileTooLarge
                | ErrorKind::ReadOnlyFilesystem
                | ErrorKind::PermissionDenied
                | ErrorKind::OutOfMemory
                | ErrorKind::WouldBlock
        ) || cause.raw_os_error().is_some_and(|code| !of_damage.contains(&code))
    })
}

pub(crate) trait At<T> {
    /// Names the file that an I/O error is about.
    fn at(self, path: &Path) -> Result<T, StoreError>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T, StoreError> {
        self.map_err(|cause| StoreError::Io { path: path.to_owned(), cause })
    }
}
