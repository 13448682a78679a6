//! The data folder: its lock, and the label that says whose it is.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use paxledger_crypto::{Hash, PublicKey};
use serde::{Deserialize, Serialize};

use crate::StoreError;
use crate::error::At;

const FORMAT: u32 = 1;
const LABEL: &str = "folder.json";

#[derive(Deserialize)]
struct Versioned {
    format: u32,
}

#[derive(Serialize, Deserialize)]
struct Label {
    format: u32,
    genesis_hash: Hash,
    node_key: PublicKey,
}

/// A data folder that no other process can open while this lives.
pub struct DataFolder {
    path: PathBuf,
    genesis: Hash,
    _lock: File,
}

impl DataFolder {
    /// Opens a node's folder, or makes it.
    pub fn open_for(path: &Path, genesis: Hash, node_key: PublicKey) -> Result<Self, StoreError> {
        create_folder(path)?;
        let folder = Self::lock(path, genesis)?;
        match folder.label()? {
            Some(label) if label.node_key == node_key => {}
            Some(label) => return Err(StoreError::OtherNode { stored: label.node_key, given: node_key }),
            None => {
                let label =
                    serde_json::to_vec_pretty(&Label { format: FORMAT, genesis_hash: genesis, node_key });
                write_atomically(&path.join(LABEL), &label.map_err(std::io::Error::from).at(path)?)?;
            }
        }
        Ok(folder)
    }

    /// Opens a folder that some node of this chain has used.
    pub fn open_existing(path: &Path, genesis: Hash) -> Result<Self, StoreError> {
        if !path.join(LABEL).exists() {
            return Err(StoreError::NotADataFolder(path.to_owned()));
        }
        let folder = Self::lock(path, genesis)?;
        folder.label()?;
        Ok(folder)
    }

    fn lock(path: &Path, genesis: Hash) -> Result<Self, StoreError> {
        let lock_path = path.join("lock");
        let lock = File::create(&lock_path).at(&lock_path)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), genesis, _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(StoreError::InUse(path.to_owned())),
            Err(TryLockError::Error(cause)) => Err(cause).at(&lock_path),
        }
    }

    fn label(&self) -> Result<Option<Label>, StoreError> {
        let path = self.path.join(LABEL);
        let Some(bytes) = read_if_present(&path)? else { return Ok(None) };
        let damaged =
            |cause: serde_json::Error| StoreError::Damaged { path: path.clone(), cause: cause.to_string() };
        let Versioned { format } = serde_json::from_slice(&bytes).map_err(damaged)?;
        if format != FORMAT {
            return Err(StoreError::Format { found: format, known: FORMAT });
        }
        let label: Label = serde_json::from_slice(&bytes).map_err(damaged)?;
        if label.genesis_hash != self.genesis {
            return Err(StoreError::OtherChain { stored: label.genesis_hash, given: self.genesis });
        }
        Ok(Some(label))
    }

    pub(crate) fn genesis(&self) -> Hash {
        self.genesis
    }

    pub(crate) fn join(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }
}

pub(crate) fn read_if_present(path: &Path) -> Result<Option<Vec<u8>>, StoreError> {
    match fs::read(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
        read => read.map(Some).at(path),
    }
}

pub(crate) fn create_folder(path: &Path) -> Result<(), StoreError> {
    if path.is_dir() {
        return Ok(());
    }
    fs::create_dir_all(path).at(path)?;
    sync(&path.join(".."))
}

/// A real fsync, of a file or of a folder's entries.
pub(crate) fn sync(path: &Path) -> Result<(), StoreError> {
    File::open(path).and_then(|file| file.sync_all()).at(path)
}

pub(crate) fn entries(folder: &Path) -> Result<Vec<PathBuf>, StoreError> {
    fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect()).at(folder)
}

/// After a crash, `path` holds all of `bytes` or what it held before.
pub(crate) fn write_atomically(path: &Path, bytes: &[u8]) -> Result<(), StoreError> {
    let draft = path.with_extension("draft");
    File::create(&draft)
        .and_then(|mut file| file.write_all(bytes).and_then(|()| file.sync_all()))
        .at(&draft)?;
    fs::rename(&draft, path).at(path)?;
    sync(path.parent().unwrap_or(path))
}
