//! Reading a data folder back: the stored blocks, then the journal.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use paxledger_consensus::Config;
use paxledger_crypto::SecretKey;
use paxledger_genesis::Genesis;
use paxledger_ledger::{Snapshot, decode_exact};
use paxledger_replica::{Broken, JournalRecord, Replica};
use paxledger_store::{Archive, DataFolder, Journal, StoreError};
use tokio_util::sync::CancellationToken;

use super::archiver::replay_cost;
use super::clock::Clock;

const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);

pub struct Recovered {
    pub archive: Archive,
    pub journal: Journal,
    /// The archive's last block. The replica publishes the later ones again.
    pub stored: Snapshot,
    /// Of the stored blocks since the saved state.
    pub unsaved_cost: usize,
    pub replica: Replica,
}

/// Reads journal writes into `records`.
pub fn decode_into(
    records: &mut Vec<JournalRecord>,
    genesis: &Genesis,
) -> impl FnMut(&[u8]) -> std::io::Result<()> {
    |write| decode_exact::<Vec<JournalRecord>>(write, &genesis.hash()).map(|write| records.extend(write))
}

/// Adds the cure to an error that says that the folder is damaged.
pub fn with_cure(error: anyhow::Error) -> anyhow::Error {
    let is_damage = error.downcast_ref().is_some_and(StoreError::is_damage) || error.is::<Broken>();
    let cure = "the data folder is damaged; move it aside and start the node again, and it fetches the chain from its peers";
    if is_damage { error.context(cure) } else { error }
}

/// `None` if the node was told to stop meanwhile.
pub fn recover(
    folder: &DataFolder,
    genesis: &Genesis,
    key: &SecretKey,
    force_rejoin: bool,
    clock: Clock,
    stop: &CancellationToken,
) -> Result<Option<Recovered>> {
    let archive = Archive::open(folder)?;
    let mut stored = archive.load_state(genesis.block())?.unwrap_or_else(|| genesis.block().clone());
    let mut unsaved_cost = 0;
    let mut reported = Instant::now();
    loop {
        let settled = match archive.load_next() {
            Ok(Some(settled)) => settled,
            // A crash can tear a block that the journal still holds. If it does not, the replica says so.
            Ok(None) | Err(StoreError::DamagedBlock(_)) => break,
            Err(cause) => return Err(cause.into()),
        };
        let height = settled.height();
        // Earlier ones are read only to index them again.
        if height > stored.header.height {
            stored = stored
                .replay(&settled.certified.block)
                .with_context(|| format!("stored block {height} is wrong"))?;
            unsaved_cost += replay_cost(&settled);
        }
        if stop.is_cancelled() {
            return Ok(None);
        }
        if reported.elapsed() > PROGRESS_INTERVAL {
            reported = Instant::now();
            tracing::info!(height, "reading the stored blocks");
        }
    }
    ensure!(archive.height() == stored.header.height, StoreError::DamagedBlock(archive.height() + 1));
    let certificate = archive.head(archive.height())?.map(|head| head.certificate);
    let mut records = Vec::new();
    let journal = Journal::open(folder, decode_into(&mut records, genesis))?;
    let registry = genesis.registry();
    let config = Config {
        genesis: genesis.hash(),
        validators: registry.validators.clone(),
        parameters: registry.parameters,
        signer: Arc::new(key.clone()),
        start_id: getrandom::u64().map_err(|cause| anyhow!("the system gave no random bytes: {cause}"))?,
        force_rejoin,
    };
    let replica = Replica::start(config, stored.clone(), certificate, records, clock.now())?;
    Ok(Some(Recovered { archive, journal, stored, unsaved_cost, replica }))
}
