//! Rebuilding a damaged data folder from everything in it that is intact, and from backups if there are any.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use paxledger_consensus::Record;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_genesis::Genesis;
use paxledger_ledger::{Height, Slot, Snapshot, Transaction};
use paxledger_replica::JournalRecord;
use paxledger_store::{Archive, Heights, Journal, Repairing};

use super::advice::NextStep;
use super::journal::{self, decode_into};
use super::pruned::{Base, state_is_lost};
use super::replay::{Checks, Progress, Replay};
use super::series::{Backup, BackupInput, Series};
use super::sources::Salvage;

/// The result of [`NodeFolder::repair`](super::NodeFolder::repair).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Repaired {
    /// The height of the folder's last block.
    pub height: Height,
    /// The blocks up to `height` that were not found. The node fetches them from its peers.
    pub missing: Heights,
    /// False if the journal could not be trusted and was begun anew. A validator must then rejoin.
    pub kept_journal: bool,
    /// Where the damaged files were moved to. They can be deleted once the node is ready.
    pub old_files: PathBuf,
    /// How to start the node.
    pub next: NextStep,
}

pub fn run(
    path: &Path,
    genesis: &Genesis,
    node: PublicKey,
    backups: Vec<BackupInput>,
    progress: Progress<'_>,
) -> Result<Repaired> {
    let mut series = Series::open(backups, genesis.hash(), path)?;
    let repairing = Repairing::begin(path, genesis.hash(), node)?;
    let mut records = Vec::new();
    // A write that does not decode is skipped, like one whose checksum fails.
    repairing.salvage_journal(|write| drop(decode_into(&mut records, genesis)(write)))?;

    let archive = Archive::open(&repairing.folder)?;
    let (mut replay, backup) = first_state(&archive, genesis, &mut series)?;
    let oldest_height = archive.oldest_height();
    replay.oldest_height = oldest_height.min(replay.height() + 1);
    archive.skip_to(oldest_height - 1);
    let mut blocks = Salvage::new(
        &repairing,
        &records,
        (backup, series),
        replay.oldest_height,
        replay.height(),
        oldest_height > 1,
    );
    replay.run_to_end(&mut blocks, |step| step.store_in(&archive), progress)?;
    if replay.height() + 1 < oldest_height {
        let gap = format!("nothing has block {}", replay.height() + 1);
        return Err(state_is_lost(oldest_height).context(gap));
    }
    match replay.state() {
        Some(state) => archive.save_state(&state)?,
        None => archive.sync()?,
    }
    if let Err(cause) = archive.finish_conversion() {
        tracing::warn!(%cause, "some blocks are still in sled; the node moves them to archive files");
    }

    let height = replay.height();
    let kept_journal = is_journal_usable(&repairing, genesis, &records, height)?;
    if !kept_journal {
        repairing.set_journal_aside()?;
        journal::begin_after_loss(&repairing.folder, height, still_to_run(&records, &replay.last))?;
    }
    let missing = archive.missing();
    drop(archive);
    let old_files = repairing.finish()?;
    let next = if kept_journal { NextStep::Start } else { NextStep::after_loss(&replay.last, &node) };
    Ok(Repaired { height, missing, kept_journal, old_files, next })
}

/// The saved state. If that is lost, it is the newest in a pruned node's backup, which is returned too, or block 0's.
fn first_state(
    archive: &Archive,
    genesis: &Genesis,
    series: &mut Series,
) -> Result<(Replay, Option<Backup>)> {
    let own = Replay::from_saved_state(archive, genesis, Checks::Certificates)?;
    let needs_backup = own.height() + 1 < archive.oldest_height();
    if needs_backup {
        series.look_for_full()?;
    }
    if (needs_backup || own.height() == 0)
        && let Some(mut backup) = series.take_state_after(own.height())?
    {
        drop(own);
        let base = Base::of_backup(&mut backup, genesis)?.context("the backup has changed meanwhile")?;
        return Ok((base.into_replay_for(archive, genesis, Checks::Certificates, None)?, Some(backup)));
    }
    Ok((own, None))
}

/// A journal is kept only if it is this node's, is undamaged, and needs no block after `height`.
fn is_journal_usable(
    repairing: &Repairing,
    genesis: &Genesis,
    records: &[JournalRecord],
    height: Height,
) -> Result<bool> {
    let is_ahead = |record: &JournalRecord| match record {
        JournalRecord::Block(committed) => committed.height() > height,
        JournalRecord::Restated(needed) => *needed > height,
        _ => false,
    };
    if !repairing.is_own || repairing.has_set_journal_aside() || records.iter().any(is_ahead) {
        return Ok(false);
    }
    match Journal::read(&repairing.folder, |write| decode_into(&mut Vec::new(), genesis)(write)) {
        Err(cause) if !cause.is_damage() => Err(cause.into()),
        read => Ok(read.is_ok()),
    }
}

/// The transactions that the node may have acknowledged and that no block has settled. Two that share a nonce are
/// both dropped: the node may have reported one of them final, and no longer knows which.
fn still_to_run(records: &[JournalRecord], last: &Snapshot) -> Vec<Arc<Transaction>> {
    let mut universals = BTreeMap::new();
    let mut slots: BTreeMap<Slot, BTreeMap<Hash, &Arc<Transaction>>> = BTreeMap::new();
    for record in records {
        let transactions = match record {
            JournalRecord::Consensus(Record::Batch(batch)) => batch.transactions(),
            JournalRecord::Owned(transactions) | JournalRecord::Witnessed(transactions) => transactions,
            _ => continue,
        };
        for transaction in transactions {
            let slot = transaction.slot();
            if transaction.is_universal() {
                // It has no nonce that shows whether it has run. If it has, its first receipt stands.
                universals.insert(transaction.id(), transaction);
            } else if last.state.account(&slot.sender).is_some_and(|account| !account.has_used(slot.nonce)) {
                slots.entry(slot).or_default().insert(transaction.id(), transaction);
            }
        }
    }
    slots
        .into_values()
        .filter(|rivals| rivals.len() == 1)
        .chain([universals])
        .flat_map(BTreeMap::into_values)
        .cloned()
        .collect()
}
