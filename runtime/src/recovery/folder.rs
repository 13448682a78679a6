//! The public entry to every operation on a data folder.

use std::io::Write;
use std::path::{Path, PathBuf};

use paxledger_crypto::PublicKey;
use paxledger_genesis::Genesis;
use paxledger_ledger::{Height, Pin};

use super::backup::{self, Increment};
use super::error::RecoveryError;
use super::journal;
use super::last_state::{self, LastState};
use super::repair::{self, Repaired};
use super::restore::{self, Restored};
use super::series::BackupInput;
use super::verify::{self, ChainSummary};

/// A node's data folder, and the genesis of its ledger.
///
/// Each operation locks the folder while it runs. All but the backups fail if a node has it open.
/// Even those that only read need it to be writable, since the block store writes when it opens.
#[non_exhaustive]
pub struct NodeFolder<'a> {
    genesis: &'a Genesis,
    path: PathBuf,
    progress: Box<dyn Fn(Height) + Send + Sync + 'a>,
}

impl<'a> NodeFolder<'a> {
    /// Names the folder. Nothing is read or written until an operation is called.
    pub fn new(genesis: &'a Genesis, path: impl Into<PathBuf>) -> Self {
        Self { genesis, path: path.into(), progress: Box::new(|_| {}) }
    }

    /// Has each operation call `progress` with the height of every block that it has dealt with.
    #[must_use]
    pub fn on_progress(self, progress: impl Fn(Height) + Send + Sync + 'a) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// Makes the folder for a node whose key has never signed on this ledger, so that it can vote as soon as it has
    /// caught up. Fails if the folder has been used.
    ///
    /// The caller vouches for the key. Never call this after losing a disk: the validator could then contradict its
    /// earlier votes. Start it on an empty folder, or [`restore`](Self::restore) one.
    pub fn init(&self, node: PublicKey) -> Result<(), RecoveryError> {
        journal::init(&self.path, self.genesis, node).map_err(RecoveryError)
    }

    /// Replays the chain from block 1, trusting only the genesis. It checks every certificate, signature, outcome
    /// and hash, and that each asset's balances add up to its supply. With `trust`, the chain must also pass through
    /// that block. Transfers that are final but in no block yet are not counted.
    ///
    /// A pruned folder is replayed from its saved state instead, which the chain of validator sets must vouch for.
    /// [`ChainSummary::base_height`] then says which blocks could not be executed.
    pub fn verify(&self, trust: Option<Pin>) -> Result<ChainSummary, RecoveryError> {
        verify::run(&self.path, self.genesis, trust, &self.progress).map_err(RecoveryError)
    }

    /// Writes a full backup to `out`, which should be buffered. If a node is running in the folder, the blocks come
    /// from that node. It checks only that each block follows the one before. After an error, discard the output.
    ///
    /// A pruned node's backup has its chain of validator sets and a state, in place of the pruned blocks.
    pub fn backup(&self, out: impl Write) -> Result<ChainSummary, RecoveryError> {
        backup::full(&self.path, self.genesis, out, &self.progress).map_err(RecoveryError)
    }

    /// Like [`backup`](Self::backup), but writes an increment: only the blocks after `after`, which is the last block
    /// of an earlier backup of any node. It fails if this node's chain does not pass through that block, or if it has
    /// pruned a later one.
    #[doc(alias = "incremental")]
    pub fn backup_after(&self, after: Pin, out: impl Write) -> Result<Increment, RecoveryError> {
        backup::increment(&self.path, self.genesis, after, out, &self.progress).map_err(RecoveryError)
    }

    /// The last block in a backup file, for [`backup_after`](Self::backup_after). Only the file's two ends are read,
    /// unless it is of format 1.
    pub fn last_block_of(&self, backup: &Path) -> Result<Pin, RecoveryError> {
        backup::last_block_of(backup, self.genesis).map_err(RecoveryError)
    }

    /// Makes the folder for the node with the key `node` from a backup file, which is checked as by
    /// [`verify`](Self::verify). The folder must be absent or empty. No node can start from one whose restore failed.
    pub fn restore(
        &self,
        node: PublicKey,
        backup: &Path,
        trust: Option<Pin>,
    ) -> Result<Restored, RecoveryError> {
        self.restore_from(node, vec![BackupInput::File(backup.to_owned())], trust)
    }

    /// Like [`restore`](Self::restore), from a full backup and its increments in any order. They may overlap if they
    /// agree, and must leave no gap.
    pub fn restore_from(
        &self,
        node: PublicKey,
        backups: Vec<BackupInput>,
        trust: Option<Pin>,
    ) -> Result<Restored, RecoveryError> {
        restore::run(&self.path, self.genesis, node, backups, trust, &self.progress).map_err(RecoveryError)
    }

    /// Rebuilds a damaged folder for the node with the key `node`, from everything in it that is intact. Lost blocks
    /// are taken from `backup`, if one is given; the node fetches the rest from its peers. The old files are kept.
    pub fn repair(&self, node: PublicKey, backup: Option<&Path>) -> Result<Repaired, RecoveryError> {
        self.repair_from(node, Vec::from_iter(backup.map(|path| BackupInput::File(path.to_owned()))))
    }

    /// Like [`repair`](Self::repair), with any number of backups. Increments alone will do, and gaps do no harm.
    pub fn repair_from(&self, node: PublicKey, backups: Vec<BackupInput>) -> Result<Repaired, RecoveryError> {
        repair::run(&self.path, self.genesis, node, backups, &self.progress).map_err(RecoveryError)
    }

    /// Reads all that the node had reported when it stopped: its last block, and what was final after it.
    pub fn last_state(&self) -> Result<LastState, RecoveryError> {
        last_state::run(&self.path, self.genesis, &self.progress).map_err(RecoveryError)
    }
}
