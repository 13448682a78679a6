//! Reading a data folder back: the saved state, the stored blocks since, then the journal.

use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::Result;
use paxledger_consensus::{Config, Record};
use paxledger_crypto::PublicKey;
use paxledger_genesis::Genesis;
use paxledger_ledger::{Height, Snapshot, Transaction, decode_exact, encode};
use paxledger_replica::{Broken, JournalRecord, Replica};
use paxledger_store::{Archive, CertifiedState, DataFolder, Journal, StoreError};
use tokio_util::sync::CancellationToken;

use super::clock::Clock;
use crate::progress::Progress;

pub struct Recovered {
    pub archive: Archive,
    pub journal: Journal,
    /// The archive's last block. The replica publishes the later ones again.
    pub stored: Snapshot,
    /// The same, if the saved state is older.
    pub unsaved: Option<CertifiedState>,
    pub replica: Replica,
}

/// Reads journal writes into `records`.
pub fn decode_into(
    records: &mut Vec<JournalRecord>,
    genesis: &Genesis,
) -> impl FnMut(&[u8]) -> std::io::Result<()> {
    |write| decode_exact::<Vec<JournalRecord>>(write, &genesis.hash()).map(|write| records.extend(write))
}

/// Opens a journal that does not hold what the node signed up to `height`, so that it rejoins before it signs.
fn records_after_loss(height: Height) -> Vec<JournalRecord> {
    vec![JournalRecord::Restated(height), JournalRecord::Consensus(Record::Whole(false))]
}

/// For a folder that has no journal. The node will answer for `owned`.
pub fn begin_journal_after_loss(
    folder: &DataFolder,
    height: Height,
    owned: Vec<Arc<Transaction>>,
) -> Result<()> {
    let records = [records_after_loss(height), vec![JournalRecord::Owned(owned)]].concat();
    Ok(Journal::open(folder, |_| Ok(()))?.append(&encode(&records))?)
}

/// What an operator must do with such a folder.
pub fn how_it_rejoins(last: &Snapshot, node: &PublicKey) -> &'static str {
    let validators = last.validators();
    match (validators.voter(node), validators.size(), validators.tolerated_faults()) {
        (None, ..) if last.state.registry().member(node).is_none() => {
            "the ledger lists no node with this key so far; if --key was wrong, restore into another --data, or else start the node"
        }
        (None, ..) => "start the node, and it catches up",
        (_, 1, _) => {
            "start the node once with --force-rejoin, which gives up for good whatever came after this height"
        }
        (_, _, 0) => "start the node once with --force-rejoin, while all the other validators are up",
        _ => "start the node; it catches up, and votes again by itself",
    }
}

/// Adds the cure to an error that says that the folder is damaged.
pub fn with_cure(error: anyhow::Error, has_peers: bool) -> anyhow::Error {
    let is_damage = |cause: &StoreError| cause.is_damage() || matches!(cause, StoreError::Missing(_));
    match error.downcast_ref() {
        _ if !error.downcast_ref().is_some_and(is_damage) && !error.is::<Broken>() => error,
        Some(Broken::UnknownRules(_)) => error,
        Some(Broken::Diverged(..)) => error.context(
            "this node's chain is not the network's; keep its folder as evidence, and `paxledger restore` a backup into a new one",
        ),
        _ if has_peers => error.context(
            "the data folder is damaged; run `paxledger repair` on it and start the node again, which fetches what is lost from its peers",
        ),
        _ => error.context(
            "the data folder is damaged, and no other validator has the chain, so do not start with an empty folder; \
             run `paxledger repair` on it, with --backup if you have one, or `paxledger restore` a backup into a new folder",
        ),
    }
}

pub fn with_cure_for_a_full_disk(error: anyhow::Error) -> anyhow::Error {
    if error.downcast_ref().is_some_and(StoreError::is_out_of_room) {
        error.context("cannot open the data folder; start the node again once the disk has room")
    } else {
        error
    }
}

/// `None` if the node was told to stop meanwhile.
pub fn recover(
    folder: &DataFolder,
    genesis: &Genesis,
    config: Config,
    clock: Clock,
    stop: &CancellationToken,
) -> Result<Option<Recovered>> {
    let archive = Archive::open(folder)?;
    let mut progress = Progress::start();
    let mut on_read = |height| {
        if progress.is_due() {
            tracing::info!(height, "reading the stored blocks");
        }
        if stop.is_cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let (mut stored, mut certificate) = match archive.load_state(genesis.block())? {
        Some(saved) => (saved.snapshot, Some(saved.certificate)),
        None => (genesis.block().clone(), None),
    };
    let saved_height = stored.header.height;
    if archive.resume_after(saved_height, &mut on_read)?.is_break() {
        return Ok(None);
    }
    // A crash can tear a block that the journal still holds. If it does not, the replica says so.
    while let Some(settled) = archive.load_next()? {
        let height = settled.height();
        let next =
            stored.replay(&settled.certified.block).map_err(|cause| Broken::by_replay(height, cause))?;
        if !archive.history_gaps(height..=height).is_empty() {
            archive.add_to_history(&stored.state, &settled.certified.block, &next.state)?;
        }
        stored = next;
        certificate = Some(settled.certified.certificate.clone());
        if on_read(height).is_break() {
            return Ok(None);
        }
    }
    let mut records = Vec::new();
    let mut journal = Journal::open(folder, decode_into(&mut records, genesis))?;
    // Blocks without a journal: it has been lost, or the node starts from a snapshot.
    if records.is_empty() && archive.height() > 0 {
        records = records_after_loss(archive.height());
        let (me, sets) = (config.signer.public_key(), &stored.state.registry().validators);
        // With no seat so far it has signed nothing, and is judged like any node with a new journal.
        if !sets.all().any(|set| set.epoch <= archive.height() && set.voter(&me).is_some()) {
            records.retain(|record| matches!(record, JournalRecord::Restated(_)));
        }
        journal.append(&encode(&records))?;
    }
    mend_from_journal(&archive, &records, saved_height)?;
    let unsaved = certificate.clone().filter(|_| stored.header.height > saved_height);
    let unsaved = unsaved.map(|certificate| CertifiedState { snapshot: stored.clone(), certificate });
    let replica = Replica::start(config, stored.clone(), certificate, records, clock.now())?;
    Ok(Some(Recovered { archive, journal, stored, unsaved, replica }))
}

/// Blocks after `saved_height` have just been read, so only the earlier ones are looked at.
fn mend_from_journal(archive: &Archive, records: &[JournalRecord], saved_height: Height) -> Result<()> {
    for record in records {
        if let JournalRecord::Block(settled) = record
            && settled.height() <= saved_height
            && !archive.is_intact(settled.height())
        {
            archive.mend(settled)?;
        }
    }
    Ok(())
}
