//! The store's errors, and telling damaged files from a failing system.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::Height;
use rustix::io::Errno;

use crate::{ColdError, Heights};

/// Why the data folder could not be opened, read or written. The messages are for an operator.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// The operating system refused a read or a write.
    #[error("{}: {cause}", path.display())]
    Io {
        /// The file or folder that it was about.
        path: PathBuf,
        /// The system's own error.
        cause: io::Error,
    },
    /// An error from sled. [`Self::is_damage`] tells whether a repair would help.
    #[error("the block store failed: {0}")]
    Blocks(sled::Error),
    /// An error from the index. The index can be deleted, and is then rebuilt from the blocks.
    #[error("the index failed: {0}")]
    Index(IndexError),
    /// Another process holds the lock on this folder.
    #[error("{} is in use by another paxledger process; stop that one first, or choose another --data", .0.display())]
    InUse(PathBuf),
    /// No node has used this folder.
    #[error("{} is not a node's data folder: it has no folder.json", .0.display())]
    NotADataFolder(PathBuf),
    /// A newer release has written the folder.
    #[error("the data folder has format {found}, and this release reads format {known}; use a newer release")]
    Format {
        /// The format in the folder's label.
        found: u32,
        /// The newest format that this release reads.
        known: u32,
    },
    /// The folder was made for another ledger.
    #[error(
        "the data folder belongs to the chain with genesis hash {stored}, but the genesis file's hash is {given}; use that chain's genesis file, or another --data"
    )]
    OtherChain {
        /// The genesis hash in the folder's label.
        stored: Hash,
        /// The genesis hash that it was opened with.
        given: Hash,
    },
    /// The folder was made for another node, so its journal does not hold this node's votes.
    #[error(
        "the data folder belongs to the node with key {stored}, but this node's key is {given}; use that node's key file, or if it was made with the wrong key, another --data"
    )]
    OtherNode {
        /// The node key in the folder's label.
        stored: PublicKey,
        /// The node key that it was opened with.
        given: PublicKey,
    },
    /// A journal segment or another file of the folder is corrupt, or gone.
    #[error("{} is damaged: {cause}", path.display())]
    Damaged {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// The block at this height cannot be read back as it was stored.
    #[error("stored block {0} is damaged or missing")]
    DamagedBlock(Height),
    /// The answer depends on these blocks, which the node does not have. Ask again later, or ask another node.
    #[error("this node lacks {0}")]
    Missing(Heights),
    /// The answer depends on these blocks, which are not in the histories yet. Ask again later, or ask another
    /// node.
    #[error("this node has yet to add {0} to the histories of accounts")]
    Unindexed(Heights),
    /// The answer depends on blocks that the node has pruned. Ask a node that keeps more.
    #[error("this node has pruned what came before block {oldest}")]
    #[non_exhaustive]
    Pruned {
        /// The first height from which on it can answer such a question.
        oldest: Height,
    },
    /// The bucket with old archive files cannot be used now. That is no damage: ask again later, or ask another
    /// node.
    #[error("cold storage is unavailable: {0}")]
    ColdStorage(ColdError),
    /// A restore was pointed at a folder that has something in it.
    #[error("{} is not empty, and a restore never overwrites anything; choose another --data", .0.display())]
    NotEmpty(PathBuf),
    /// A restore or a repair was interrupted, and the folder is unusable until that command is run again.
    #[error("`paxledger {command}` did not finish in {}; run it again", path.display())]
    Unfinished {
        /// The data folder.
        path: PathBuf,
        /// `restore` or `repair`.
        command: &'static str,
    },
}

/// An error from the index's storage engine. It is opaque, so that the engine can be replaced.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct IndexError(io::Error);

// By hand, since `#[from]` would make each cause a source too, and it would be printed twice.
impl From<sled::Error> for StoreError {
    fn from(cause: sled::Error) -> Self {
        Self::Blocks(cause)
    }
}

impl From<ColdError> for StoreError {
    fn from(cause: ColdError) -> Self {
        Self::ColdStorage(cause)
    }
}

impl From<fjall::Error> for StoreError {
    fn from(cause: fjall::Error) -> Self {
        Self::of_index(io_error_of(cause))
    }
}

/// The system's error within one of fjall's, if there is one. The rest are damage.
pub(crate) fn io_error_of(cause: fjall::Error) -> io::Error {
    match io_error_in(&cause).and_then(io::Error::raw_os_error) {
        Some(code) => io::Error::from_raw_os_error(code),
        None => io::Error::new(ErrorKind::InvalidData, cause),
    }
}

impl StoreError {
    pub(crate) fn of_index(cause: io::Error) -> Self {
        Self::Index(IndexError(cause))
    }

    /// Whether the files' contents are corrupt, as opposed to a full disk, a lack of permission or the wrong
    /// folder.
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

    /// Whether the disk is full, or a quota or a limit on file size was reached.
    pub fn is_out_of_room(&self) -> bool {
        let cause = match self {
            Self::Io { cause, .. } | Self::Blocks(sled::Error::Io(cause)) => Some(cause),
            Self::Index(cause) => Some(&cause.0),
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

/// Whether the cause lies outside the files, as with a full disk or too many open files. These count as damage
/// instead: a file that is gone or in the way, an invalid offset, and a sector that cannot be read.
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
