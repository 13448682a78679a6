//! Making a new data folder from a backup, which is audited on the way.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};
use paxledger_crypto::PublicKey;
use paxledger_genesis::Genesis;
use paxledger_ledger::Pin;
use paxledger_store::{Archive, DataFolder, Restoring};

use super::advice::NextStep;
use super::journal;
use super::replay::{Checks, Progress, Replay};
use super::sources::Backup;
use super::verify::ChainSummary;

/// The result of [`NodeFolder::restore`](super::NodeFolder::restore).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Restored {
    /// The chain that the folder now holds.
    pub chain: ChainSummary,
    /// How to start the node. A backup holds none of a validator's votes, so it must rejoin.
    pub next: NextStep,
}

pub fn run(
    path: &Path,
    genesis: &Genesis,
    node: PublicKey,
    backup: &Path,
    pin: Option<Pin>,
    progress: Progress<'_>,
) -> Result<Restored> {
    let backup = Backup::open(backup, genesis)?;
    let restoring = Restoring::begin(path, genesis.hash(), node)?;
    let mut replay = Replay::from_genesis(genesis, Checks::Everything, pin);
    if let Err(cause) = fill(&restoring.folder, &mut replay, backup, progress) {
        // If this fails too, the folder stays marked as unfinished, and no node starts from it.
        let _ = restoring.abandon();
        return Err(cause).context("nothing was restored");
    }
    restoring.finish()?;
    Ok(Restored { chain: ChainSummary::of(&replay), next: NextStep::after_loss(&replay.last, &node) })
}

fn fill(
    folder: &DataFolder,
    replay: &mut Replay,
    mut backup: Backup<File>,
    progress: Progress<'_>,
) -> Result<()> {
    let archive = Archive::open(folder)?;
    replay.run_to_end(&mut backup, |step| step.store_in(&archive), progress)?;
    if let Some(state) = replay.unsaved_state() {
        archive.save_state(&state)?;
    }
    journal::begin_after_loss(folder, archive.height(), Vec::new())
}
