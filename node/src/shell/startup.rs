//! Reading a data folder back: the stored blocks, then the journal.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use paxledger_consensus::Config;
use paxledger_crypto::SecretKey;
use paxledger_genesis::Genesis;
use paxledger_ledger::{Snapshot, decode_exact};
use paxledger_replica::{JournalRecord, Replica};
use paxledger_store::{Archive, DataFolder, Journal, StoreError};
use tokio_util::sync::CancellationToken;

use super::clock::Clock;

const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);

pub struct Recovered {
    pub archive: Archive,
    pub journal: Journal,
    /// The archive's last block. The replica publishes the later ones again.
    pub stored: Snapshot,
    pub replica: Replica,
}

/// Reads journal writes into `records`.
pub fn decode_into(
    records: &mut Vec<JournalRecord>,
    genesis: &Genesis,
) -> impl FnMut(&[u8]) -> std::io::Result<()> {
    |write| decode_exact::<Vec<JournalRecord>>(write, &genesis.hash()).map(|write| records.extend(write))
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
    let mut stored = genesis.block().clone();
    let mut certificate = None;
    let mut reported = Instant::now();
    loop {
        let settled = match archive.load_next() {
            Ok(Some(settled)) => settled,
            // A crash can tear a block that the journal still holds. If it does not, the replica says so.
            Ok(None) | Err(StoreError::DamagedBlock(_)) => break,
            Err(cause) => return Err(cause.into()),
        };
        let height = settled.height();
        stored = stored
            .replay(&settled.certified.block)
            .with_context(|| format!("stored block {height} is wrong"))?;
        certificate = Some(settled.certified.certificate.clone());
        if stop.is_cancelled() {
            return Ok(None);
        }
        if reported.elapsed() > PROGRESS_INTERVAL {
            reported = Instant::now();
            tracing::info!(height, "reading the stored blocks");
        }
    }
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
    let replica = Replica::start(config, stored.clone(), certificate, records, clock.now())
        .context("the data folder is damaged")?;
    Ok(Some(Recovered { archive, journal, stored, replica }))
}
