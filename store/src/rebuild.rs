//! Filling a data folder by `restore`, or rebuilding it by `repair`. A marker is in the folder until the work is
//! done, so no node starts from half of it, and the same command can be run again.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{CommittedBlock, Height};

use crate::blocks::{Files, database_folders};
use crate::error::At;
use crate::folder::{
    ARCHIVE, BLOCKS, EARLIEST, GENESIS_SUMMARY, HANDOVERS, INDEX, JOURNAL, LABEL, LOCK, PRUNED, REPAIRING,
    RESTORING, STATE, STATE_DELTAS, SYNCED, create_folder, entries, remove, sync,
};
use crate::layout::assemble_block;
use crate::salvage::Salvage;
use crate::{DataFolder, Framing, StoreError};

/// A restore in progress. Fill `folder`, and then call [`Self::finish`] or [`Self::abandon`]. If it is only
/// dropped, no node starts from the folder.
#[non_exhaustive]
pub struct Restoring {
    /// Locked and labelled, and otherwise empty at first.
    pub folder: DataFolder,
}

impl Restoring {
    /// Locks and marks the folder. `path` must be absent, empty, or left by a restore that did not finish.
    pub fn begin(path: &Path, genesis: Hash, node_key: PublicKey) -> Result<Self, StoreError> {
        let check_unused = || {
            let is_harmless = |entry: &PathBuf| entry.ends_with(LOCK) || entry.ends_with("lost+found");
            let is_unused = path.join(RESTORING).exists() || entries(path)?.iter().all(is_harmless);
            if is_unused { Ok(()) } else { Err(StoreError::NotEmpty(path.to_owned())) }
        };
        create_folder(path)?;
        // Before the lock, whose file does not belong in a stranger's folder, and again under it.
        check_unused()?;
        let restoring = Self { folder: DataFolder::lock(path, genesis)? };
        check_unused()?;
        create_folder(&path.join(RESTORING))?;
        restoring.clear()?;
        restoring.folder.write_label(node_key)?;
        Ok(restoring)
    }

    /// Removes the marker, so that a node can start from the folder. The caller must have synced what it wrote.
    pub fn finish(self) -> Result<(), StoreError> {
        remove(&self.folder.join(RESTORING))
    }

    /// Deletes what the restore has written, and then the marker.
    pub fn abandon(self) -> Result<(), StoreError> {
        self.clear()?;
        self.finish()
    }

    fn clear(&self) -> Result<(), StoreError> {
        let drafts = [LABEL, STATE, SYNCED, HANDOVERS, PRUNED, EARLIEST]
            .map(|name| self.folder.join(name).with_extension("draft"));
        let made = [
            LABEL,
            STATE,
            STATE_DELTAS,
            GENESIS_SUMMARY,
            SYNCED,
            BLOCKS,
            ARCHIVE,
            INDEX,
            JOURNAL,
            HANDOVERS,
            PRUNED,
            EARLIEST,
        ]
        .map(|name| self.folder.join(name));
        made.iter().chain(&drafts).try_for_each(|path| remove(path))
    }
}

/// A repair in progress. Copy what can be saved into a new [`Archive`](crate::Archive) in `folder`, and then call
/// [`Self::finish`]. If it is only dropped, no node starts from the folder.
pub struct Repairing {
    /// Locked, and at first with no blocks but those in its archive files.
    pub folder: DataFolder,
    /// Whether the label still proves that the folder is this node's. If not, the journal may be another node's,
    /// and must not be taken as the record of this node's votes.
    pub is_own: bool,
    node_key: PublicKey,
    files: Arc<Files>,
    /// Newest first.
    old_databases: Vec<Salvage>,
}

impl Repairing {
    /// Sets the sled databases aside, to be read with [`Self::old_block`], and deletes the index unless blocks are
    /// pruned. The archive files stay, and appending a block that one of them holds intact does not copy it.
    pub fn begin(path: &Path, genesis: Hash, node_key: PublicKey) -> Result<Self, StoreError> {
        if !path.join(LABEL).exists() {
            return Err(StoreError::NotADataFolder(path.to_owned()));
        }
        let mut folder = DataFolder::lock(path, genesis)?;
        folder.refuse_if_marked(RESTORING, "restore")?;
        let is_own = folder.is_shown_to_belong_to(node_key)?;
        let files = Arc::new(Files::open(&folder)?);
        // Before anything changes: a repair that is broken off keeps the node from starting.
        files.require_cold_storage()?;
        folder.raise_format()?;
        create_folder(&path.join(REPAIRING))?;
        set_aside(&folder, BLOCKS)?;
        // Without `synced` every block is indexed again, but the accounts' histories need a replay from block 1.
        if !path.join(PRUNED).exists() {
            remove(&path.join(INDEX))?;
        }
        remove(&path.join(SYNCED))?;
        let blocks = aside(&folder, BLOCKS);
        let numbered = database_folders(&blocks)?.into_iter().rev().map(|(_, path)| path);
        // In format 1, `blocks/` is itself the database.
        let old_databases =
            numbered.chain([blocks]).map(|path| Salvage::of(&path)).collect::<Result<_, _>>()?;
        folder.archive_files = Some(files.clone());
        Ok(Self { folder, is_own, node_key, files, old_databases })
    }

    /// A block from an archive file, or from the raw files of the old databases. `None` if it is absent or damaged.
    /// The caller must verify its certificate's signatures, and replay it.
    pub fn old_block(&self, height: Height) -> Result<Option<CommittedBlock>, StoreError> {
        let genesis = self.folder.genesis();
        let filed = assemble_block(|part| self.files.whole_part(height, part), height, &genesis);
        let salvaged = |old: &Salvage| assemble_block(|part| old.get(height, part), height, &genesis);
        let mut copies = std::iter::once(filed).chain(self.old_databases.iter().map(salvaged));
        copies.find(|copy| !matches!(copy, Err(StoreError::DamagedBlock(_)))).transpose()
    }

    /// Gives `each` every write in the journal whose checksum holds, on both sides of any damage.
    pub fn salvage_journal(&self, mut each: impl FnMut(&[u8])) -> Result<(), StoreError> {
        let folder = if self.has_set_journal_aside() {
            aside(&self.folder, JOURNAL)
        } else {
            self.folder.join(JOURNAL)
        };
        create_folder(&folder)?;
        for path in entries(&folder)?.iter().filter(|path| path.extension().is_some_and(|end| end == "log")) {
            Framing::salvage(&fs::read(path).at(path)?).into_iter().for_each(&mut each);
        }
        Ok(())
    }

    /// Whether this repair, or an interrupted one before it, has called [`Self::set_journal_aside`].
    pub fn has_set_journal_aside(&self) -> bool {
        aside(&self.folder, JOURNAL).exists()
    }

    /// Moves the journal out of the way, so that a new one can be started. [`Self::salvage_journal`] still reads
    /// the old one.
    pub fn set_journal_aside(&self) -> Result<(), StoreError> {
        set_aside(&self.folder, JOURNAL)
    }

    /// Writes a new label and removes the marker. Returns the folder in which the old files are kept.
    pub fn finish(self) -> Result<PathBuf, StoreError> {
        self.folder.write_label(self.node_key)?;
        let mut names = (1u64..).map(|number| self.folder.join(&format!("before-repair-{number}")));
        let kept = names.find(|path| !path.exists()).expect("no folder holds that many names");
        fs::rename(self.folder.join(REPAIRING), &kept).at(&kept)?;
        sync(&self.folder.join("."))?;
        Ok(kept)
    }
}

fn aside(folder: &DataFolder, name: &str) -> PathBuf {
    folder.join(REPAIRING).join(name)
}

/// Moves a part of the folder under the marker. If an earlier attempt has already done so, what is in its place now
/// is that attempt's unfinished work, and is deleted.
fn set_aside(folder: &DataFolder, name: &str) -> Result<(), StoreError> {
    let path = folder.join(name);
    if aside(folder, name).exists() {
        return remove(&path);
    }
    create_folder(&path)?;
    fs::rename(&path, aside(folder, name)).at(&path)?;
    sync(&folder.join(REPAIRING)).and_then(|()| sync(&folder.join(".")))
}
