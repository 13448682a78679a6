//! `repair`: makes a damaged folder anew from all in it that still holds, and from a backup if one is given.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use paxledger_consensus::Record;
use paxledger_crypto::{Hash, Signer};
use paxledger_genesis::Genesis;
use paxledger_ledger::{Height, Settled, Slot, Snapshot, Transaction};
use paxledger_replica::JournalRecord;
use paxledger_store::{Archive, CertifiedState, Journal, Repairing};

use super::output::print_fields;
use crate::files::{BackupFile, read_genesis, read_key};
use crate::progress;
use crate::shell::startup::{begin_journal_after_loss, decode_into, how_it_rejoins};
use crate::trust::check_block;

#[derive(clap::Args)]
pub struct Args {
    /// The ledger's genesis file
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    /// The node's key file
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The data folder of a node that is not running
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// A backup from which to take lost blocks; without one, the node fetches them from its peers
    #[arg(long, value_name = "FILE")]
    backup: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let (genesis, node) = (read_genesis(&args.genesis)?, read_key(&args.key)?.public_key());
    let backup = args.backup.as_ref().map(|path| BackupFile::open(path, &genesis)).transpose()?;
    let repairing = Repairing::begin(&args.data, genesis.hash(), node)?;
    let mut records = Vec::new();
    // A write that does not decode is passed over, like one whose checksum fails.
    repairing.salvage_journal(|write| drop(decode_into(&mut records, &genesis)(write)))?;
    let journaled = records.iter().filter_map(|record| match record {
        JournalRecord::Block(settled) => Some((settled.height(), settled.clone())),
        _ => None,
    });
    let mut sources = Sources { repairing: &repairing, journaled: journaled.collect(), backup };
    let archive = Archive::open(&repairing.folder)?;
    let last = rebuild_chain(&archive, &genesis, &mut sources)?;
    let height = last.header.height;

    let keeps_journal = is_journal_usable(&repairing, &genesis, &records, height)?;
    if !keeps_journal {
        repairing.set_journal_aside()?;
        begin_journal_after_loss(&repairing.folder, height, still_to_run(&records, &last))?;
    }
    let lacking = archive.missing();
    drop(archive);
    let kept = repairing.finish()?;
    let next = if keeps_journal { "start the node" } else { how_it_rejoins(&last, &node) };
    print_fields(&[
        ("repaired", args.data.display().to_string()),
        ("height", height.to_string()),
        ("lacking", lacking.to_string()),
        ("journal", if keeps_journal { "kept" } else { "begun anew" }.to_owned()),
        ("old files", format!("{}, which can be deleted once the node is ready", kept.display())),
        ("next", next.to_owned()),
    ])
}

/// Where a block may still be had.
struct Sources<'a> {
    repairing: &'a Repairing,
    journaled: BTreeMap<Height, Arc<Settled>>,
    backup: Option<BackupFile>,
}

impl Sources<'_> {
    /// Must be asked for each height in turn. The node's own copy comes first, for the verdicts beside it.
    fn next_block(&mut self, height: Height) -> Result<Option<Arc<Settled>>> {
        let backed_up = self.backup.as_mut().map(BackupFile::next_block).transpose()?.flatten();
        if backed_up.is_none() {
            self.backup = None;
        }
        let stored = self.repairing.old_block(height)?.map(Arc::new);
        Ok(stored.or(self.journaled.remove(&height)).or(backed_up.map(Arc::new)))
    }
}

/// Up to the saved state, a block that no source has is left missing. Past it, the chain ends there.
fn rebuild_chain(archive: &Archive, genesis: &Genesis, sources: &mut Sources<'_>) -> Result<Snapshot> {
    let meter = progress::meter("copying blocks", None);
    let mut last =
        archive.load_state(genesis.block())?.map_or(genesis.block().clone(), |saved| saved.snapshot);
    let (mut parent, mut certificate) = (Some(genesis.hash()), None);
    for height in 1.. {
        let Some(settled) = sources.next_block(height)? else {
            if height > last.header.height {
                break;
            }
            archive.skip_to(height);
            parent = None;
            continue;
        };
        let (block, wrong) = (&settled.certified.block, || format!("block {height} does not hold"));
        check_block(&settled.certified, &last).with_context(wrong)?;
        ensure!(
            parent.is_none_or(|parent| parent == block.header.parent)
                && (height != last.header.height || block.header.hash() == last.hash),
            "block {height} is of another history than the blocks around it; use another backup, or none"
        );
        if height > last.header.height {
            last = last.replay(block).with_context(wrong)?;
            certificate = Some(settled.certified.certificate.clone());
        }
        archive.append(&settled)?;
        parent = Some(block.header.hash());
        meter.set_position(height);
    }
    match certificate {
        Some(certificate) => archive.save_state(&CertifiedState { snapshot: last.clone(), certificate })?,
        None => archive.sync()?,
    }
    Ok(last)
}

/// Whether it is this node's, is whole, and goes on from a block that the node has.
fn is_journal_usable(
    repairing: &Repairing,
    genesis: &Genesis,
    records: &[JournalRecord],
    height: Height,
) -> Result<bool> {
    let is_ahead = |record: &JournalRecord| match record {
        JournalRecord::Block(settled) => settled.height() > height,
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

/// What the node may have acknowledged and no block has settled. Rivals are left out, since it may
/// have reported one of them final and no longer knows which.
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
                // If a block has it already, that stays its receipt.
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
