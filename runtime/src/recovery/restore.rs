//! Making a new data folder from a full backup and its increments, which are audited on the way.

use std::path::Path;

use anyhow::{Context, Result};
use paxledger_crypto::PublicKey;
use paxledger_genesis::Genesis;
use paxledger_ledger::Pin;
use paxledger_store::{Archive, DataFolder, Restoring};

use super::advice::NextStep;
use super::journal;
use super::pruned::Base;
use super::replay::{Checks, Progress, Replay};
use super::series::{BackupInput, Series};
use super::sources::BackedUpChain;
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
    backups: Vec<BackupInput>,
    pin: Option<Pin>,
    progress: Progress<'_>,
) -> Result<Restored> {
    let series = Series::open(backups, genesis.hash(), path)?;
    let restoring = Restoring::begin(path, genesis.hash(), node)?;
    match fill(&restoring.folder, genesis, series, pin, progress) {
        Ok(replay) => {
            restoring.finish()?;
            Ok(Restored { chain: ChainSummary::of(&replay), next: NextStep::after_loss(&replay.last, &node) })
        }
        Err(cause) => {
            // If this fails too, the folder stays marked as unfinished, and no node starts from it.
            let _ = restoring.abandon();
            Err(cause).context("nothing was restored")
        }
    }
}

fn fill(
    folder: &DataFolder,
    genesis: &Genesis,
    mut series: Series,
    pin: Option<Pin>,
    progress: Progress<'_>,
) -> Result<Replay> {
    let mut full =
        series.take_full()?.context("increments alone are not enough; give the full backup too")?;
    let archive = Archive::open(folder)?;
    let mut replay = match Base::of_backup(&mut full, genesis)? {
        Some(base) => base.into_replay_for(&archive, genesis, Checks::Everything, pin)?,
        None => Replay::from_genesis(genesis, Checks::Everything, pin),
    };
    archive.skip_to(replay.oldest_height - 1);
    let mut blocks = BackedUpChain::new(full, series, &archive, genesis.hash());
    replay.run_to_end(&mut blocks, |step| step.store_in(&archive), progress)?;
    if let Some(state) = replay.state() {
        archive.save_state(&state)?;
    }
    archive.prune_below(replay.oldest_height)?;
    if let Err(cause) = archive.finish_conversion() {
        tracing::warn!(%cause, "some blocks are still in sled; the node moves them to archive files");
    }
    journal::begin_after_loss(folder, archive.height(), Vec::new())?;
    Ok(replay)
}
