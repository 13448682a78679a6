//! The data folder: its lock, and its label, `folder.json`, which says which chain and which node it belongs to.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey};
use serde::{Deserialize, Serialize};

use crate::StoreError;
use crate::blocks::Files;
use crate::error::At;

/// The format that this release writes. It reads all older ones too.
const FORMAT: u32 = 2;

pub(crate) const LABEL: &str = "folder.json";
pub(crate) const LOCK: &str = "lock";
pub(crate) const JOURNAL: &str = "journal";
pub(crate) const BLOCKS: &str = "blocks";
pub(crate) const ARCHIVE: &str = "archive";
pub(crate) const COLD: &str = "cold";
pub(crate) const INDEX: &str = "index";
pub(crate) const STATE: &str = "state";
pub(crate) const STATE_DELTAS: &str = "state-deltas";
pub(crate) const GENESIS_SUMMARY: &str = "genesis-summary";
pub(crate) const SYNCED: &str = "synced";
pub(crate) const PRUNED: &str = "pruned";
pub(crate) const EARLIEST: &str = "earliest";
pub(crate) const HANDOVERS: &str = "handovers";
pub(crate) const RESTORING: &str = "restoring";
pub(crate) const REPAIRING: &str = "repairing";

#[derive(Deserialize)]
struct Versioned {
    format: u32,
}

#[derive(Serialize, Deserialize)]
struct Label {
    format: u32,
    genesis_hash: Hash,
    node_key: PublicKey,
    /// A checksum of the other two. Without it, one corrupted digit would make this look like another node's
    /// folder.
    check: Hash,
}

fn check_of(genesis: Hash, node_key: PublicKey) -> Hash {
    Hash::tagged("paxledger/folder/1", &(genesis, node_key))
}

/// A locked data folder. No other process can open it until this is dropped, so keep it as long as anything uses
/// its files.
pub struct DataFolder {
    path: PathBuf,
    genesis: Hash,
    /// Set during a repair, which reads the archive files while the new block store replaces some of them.
    pub(crate) archive_files: Option<Arc<Files>>,
    _lock: Lock,
}

/// Closing the file would not do: a child process that another thread is starting shares the lock for a moment.
struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

impl DataFolder {
    /// Opens this node's folder, or creates it. It fails if the folder is another node's or another chain's.
    pub fn open_for(path: &Path, genesis: Hash, node_key: PublicKey) -> Result<Self, StoreError> {
        create_folder(path)?;
        let folder = Self::lock(path, genesis)?;
        folder.refuse_if_unfinished()?;
        if !folder.is_labelled_for(node_key)? {
            folder.write_label(node_key)?;
        }
        Ok(folder)
    }

    /// Opens a folder that some node of this chain has used, whichever node that was. It does not create one.
    pub fn open_existing(path: &Path, genesis: Hash) -> Result<Self, StoreError> {
        if !path.join(LABEL).exists() {
            return Err(StoreError::NotADataFolder(path.to_owned()));
        }
        let folder = Self::lock(path, genesis)?;
        folder.refuse_if_unfinished()?;
        folder.label()?;
        Ok(folder)
    }

    /// Whether it holds no state, and no node has begun a journal in it.
    pub fn is_unused(&self) -> bool {
        !self.join(JOURNAL).exists() && !self.join(STATE).exists()
    }

    fn refuse_if_unfinished(&self) -> Result<(), StoreError> {
        self.refuse_if_marked(RESTORING, "restore").and_then(|()| self.refuse_if_marked(REPAIRING, "repair"))
    }

    pub(crate) fn refuse_if_marked(&self, mark: &str, command: &'static str) -> Result<(), StoreError> {
        if self.join(mark).exists() {
            Err(StoreError::Unfinished { path: self.path.clone(), command })
        } else {
            Ok(())
        }
    }

    /// False if it has no label.
    fn is_labelled_for(&self, node_key: PublicKey) -> Result<bool, StoreError> {
        match self.label()? {
            Some(label) if label.node_key != node_key => {
                Err(StoreError::OtherNode { stored: label.node_key, given: node_key })
            }
            label => Ok(label.is_some()),
        }
    }

    /// Whether the folder is provably this node's. A damaged label still proves it if its checksum is legible, or
    /// both the key and the genesis hash are.
    pub(crate) fn is_shown_to_belong_to(&self, node_key: PublicKey) -> Result<bool, StoreError> {
        match self.is_labelled_for(node_key) {
            Err(cause) if cause.is_damage() => {
                let bytes = read_if_present(&self.join(LABEL))?.unwrap_or_default();
                let holds = |part: String| String::from_utf8_lossy(&bytes).contains(&part);
                Ok(holds(check_of(self.genesis, node_key).to_string())
                    || (holds(node_key.to_string()) && holds(self.genesis.to_string())))
            }
            labelled => labelled,
        }
    }

    /// Puts this release's format in an older label, so that older releases refuse the folder. It must come before
    /// any write that they would misread. A damaged label is left for `repair` to replace.
    pub(crate) fn raise_format(&self) -> Result<(), StoreError> {
        match self.label() {
            Ok(Some(label)) if label.format < FORMAT => self.write_label(label.node_key),
            Err(cause) if !cause.is_damage() => Err(cause),
            _ => Ok(()),
        }
    }

    pub(crate) fn write_label(&self, node_key: PublicKey) -> Result<(), StoreError> {
        let check = check_of(self.genesis, node_key);
        let label = Label { format: FORMAT, genesis_hash: self.genesis, node_key, check };
        let bytes = serde_json::to_vec_pretty(&label).map_err(std::io::Error::from).at(&self.path)?;
        write_atomically(&self.join(LABEL), |file| file.write_all(&bytes))
    }

    pub(crate) fn lock(path: &Path, genesis: Hash) -> Result<Self, StoreError> {
        let lock_path = path.join(LOCK);
        let lock = File::create(&lock_path).at(&lock_path)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), genesis, archive_files: None, _lock: Lock(lock) }),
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
        if format > FORMAT {
            return Err(StoreError::Format { found: format, known: FORMAT });
        }
        let label: Label = serde_json::from_slice(&bytes).map_err(damaged)?;
        if format == 0 || label.check != check_of(label.genesis_hash, label.node_key) {
            return Err(StoreError::Damaged { path, cause: "its checksum fails".to_owned() });
        }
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
    #[cfg(test)]
    crate::faults::step().at(path)?;
    File::open(path).and_then(|file| file.sync_all()).at(path)
}

pub(crate) fn entries(folder: &Path) -> Result<Vec<PathBuf>, StoreError> {
    fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect()).at(folder)
}

/// Deletes a file or a whole folder, if it is there.
pub(crate) fn remove(path: &Path) -> Result<(), StoreError> {
    match if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed.at(path).and_then(|()| sync(path.parent().unwrap_or(path))),
    }
}

/// Replaces a file. After a crash, `path` holds either all that `fill` wrote or what it held before.
pub(crate) fn write_atomically(
    path: &Path,
    fill: impl FnOnce(&mut File) -> std::io::Result<()>,
) -> Result<(), StoreError> {
    let draft = path.with_extension("draft");
    let write = |mut file: File| fill(&mut file).and_then(|()| file.sync_all());
    // A failed draft is deleted, or it would keep a full disk full.
    File::create(&draft).and_then(write).inspect_err(|_| drop(fs::remove_file(&draft))).at(&draft)?;
    #[cfg(test)]
    crate::faults::step().at(path)?;
    fs::rename(&draft, path).at(path)?;
    sync(path.parent().unwrap_or(path))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dropped_folder_is_free_though_a_child_process_has_its_lock_file_open() {
        let dir = tempfile::tempdir().unwrap();
        let folder = DataFolder::lock(dir.path(), Hash::ZERO).unwrap();
        let _inherited = folder._lock.0.try_clone().unwrap();
        assert!(matches!(DataFolder::lock(dir.path(), Hash::ZERO), Err(StoreError::InUse(_))));
        drop(folder);
        assert!(DataFolder::lock(dir.path(), Hash::ZERO).is_ok());
    }
}
