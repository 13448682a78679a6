//! Reading a data folder back when a node starts: the saved state, the stored blocks since, then the journal.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{ControlFlow, RangeInclusive};

use anyhow::{Result, ensure};
use paxledger_consensus::Config;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_genesis::Genesis;
use paxledger_ledger::{Certificate, CommittedBlock, Height, Snapshot, encode};
use paxledger_replica::{JournalRecord, Replica};
use paxledger_store::{Archive, CertifiedState, DataFolder, Journal, StoreOptions};
use tokio_util::sync::CancellationToken;

use super::journal::{blocks_in, decode_into, records_after_loss};
use super::pruned::state_is_lost;
use super::replay::{Checks, Replay, Step};
use crate::clock::Clock;
use crate::progress::ProgressTimer;

/// Everything that a node takes from its folder in order to run.
pub struct Recovered {
    pub archive: Archive,
    pub journal: Journal,
    /// The state after the archive's last block. The replica publishes any later blocks again, from the journal.
    pub stored: Snapshot,
    /// That block's certificate. `None` for block 0.
    pub certificate: Option<Certificate>,
    /// `stored` and `certificate`, if they are newer than the saved state and so should be saved.
    pub unsaved: Option<CertifiedState>,
    /// The hash of each block that the journal holds.
    pub journaled: BTreeMap<Height, Hash>,
    pub replica: Replica,
}

/// Returns `None` if `stop` is cancelled meanwhile.
pub fn recover(
    folder: &DataFolder,
    options: &StoreOptions,
    genesis: &Genesis,
    config: Config,
    clock: &Clock,
    stop: &CancellationToken,
) -> Result<Option<Recovered>> {
    let archive = Archive::open_with(folder, options)?;
    let mut timer = ProgressTimer::start();
    let mut on_height = |height| {
        if timer.is_due() {
            tracing::info!(height, "reading the stored blocks");
        }
        if stop.is_cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let saved = archive.resume_state(genesis.outline())?;
    let has_saved_state = saved.is_some();
    ensure!(archive.saved_height() + 1 >= archive.oldest_height(), state_is_lost(archive.oldest_height()));
    let (first, certificate) = match saved {
        Some(saved) => saved,
        None => (genesis.load_block()?, None),
    };
    let mut replay = Replay::from_state(first, certificate, Checks::Execution);
    let saved_height = replay.height();
    if archive.resume_after(saved_height, &mut on_height)?.is_break() {
        return Ok(None);
    }
    // A large database of format 1 takes minutes to open, and the replica can replay the same blocks from the journal.
    let skips_store = archive.is_opening(saved_height + 1)
        && is_journaled(folder, genesis, saved_height + 1..=archive.synced_height()?);
    // The replay ends at a block that a crash has torn. The journal should still hold that one, and the replica
    // refuses to start if it does not.
    if !skips_store && replay.run(&mut &archive, |step| follow(&archive, step), on_height)?.is_break() {
        return Ok(None);
    }

    let mut records = Vec::new();
    let mut journal = Journal::open(folder, decode_into(&mut records, genesis))?;
    // There are blocks and no journal if the journal has been lost, or the node starts from a snapshot.
    if records.is_empty() && archive.height() > 0 {
        records = first_records(&replay.last, &config.signer.public_key());
        journal.append(&encode(&records))?;
    }
    mend_from_journal(&archive, &records, saved_height)?;
    archive.start_upkeep()?;
    let hash = |committed: &CommittedBlock| committed.certified.certificate.statement.block;
    let journaled = blocks_in(&records).map(|committed| (committed.height(), hash(committed))).collect();
    let unsaved = replay.unsaved_state();
    let Replay { last: stored, certificate, .. } = replay;
    let replica = Replica::start(config, stored.clone(), certificate.clone(), records, clock.now())?;
    if !has_saved_state {
        save_first_state(&archive, &stored, unsaved.as_ref());
    }
    Ok(Some(Recovered { archive, journal, stored, certificate, unsaved, journaled, replica }))
}

fn is_journaled(folder: &DataFolder, genesis: &Genesis, mut heights: RangeInclusive<Height>) -> bool {
    let mut records = Vec::new();
    let is_read = Journal::read(folder, decode_into(&mut records, genesis)).is_ok();
    let journaled: BTreeSet<_> = blocks_in(&records).map(|committed| committed.height()).collect();
    is_read && heights.all(|height| journaled.contains(&height))
}

/// Notes what a block has changed, and adds it to the accounts' histories if they lack it, while the states around it
/// are at hand.
fn follow(archive: &Archive, step: Step<'_>) -> Result<()> {
    let Step::Executed { committed, before, after } = step else { return Ok(()) };
    archive.follow_state(&after.state);
    if !archive.posting_gaps(committed.height()..=committed.height()).is_empty() {
        archive.add_to_history(&before.state, &committed.certified.block, &after.state)?;
    }
    Ok(())
}

/// The first save writes the whole state. It is made now, since later on it would hold up the node's voting.
fn save_first_state(archive: &Archive, last: &Snapshot, unsaved: Option<&CertifiedState>) {
    if let Err(cause) =
        unsaved.map_or_else(|| archive.save_genesis_state(last), |state| archive.save_state(state))
    {
        tracing::warn!("cannot save the state yet: {cause}");
    }
}

/// The first records of a new journal for a folder whose chain already reaches `last`.
fn first_records(last: &Snapshot, me: &PublicKey) -> Vec<JournalRecord> {
    let (height, sets) = (last.header.height, &last.state.registry().validators);
    if sets.all().any(|set| set.epoch <= height && set.voter(me).is_some()) {
        records_after_loss(height)
    } else {
        // A key that has not been a validator up to here has lost no votes, so it starts like any new node.
        vec![JournalRecord::Restated(height)]
    }
}

/// Replaces damaged blocks in the store with the journal's copies. Those after `saved_height` have just been read
/// intact, so only the earlier ones are looked at.
fn mend_from_journal(archive: &Archive, records: &[JournalRecord], saved_height: Height) -> Result<()> {
    for committed in blocks_in(records) {
        // Storing a block again is quicker than asking cold storage for it.
        let is_intact = || {
            paxledger_store::with_cold_timeout(std::time::Duration::ZERO, || {
                archive.is_intact(committed.height())
            })
        };
        if committed.height() <= saved_height && !is_intact() {
            archive.mend(committed)?;
        }
    }
    Ok(())
}
