//! Reading the whole chain out of a stopped node's folder.

use anyhow::{Result, ensure};
use paxledger_consensus::Record;
use paxledger_genesis::Genesis;
use paxledger_ledger::Settled;
use paxledger_replica::JournalRecord;
use paxledger_store::{Archive, DataFolder, Journal, StoreError};

use crate::shell::startup::decode_into;

/// Gives `each` every block, from 1 on.
pub fn read(
    folder: &DataFolder,
    genesis: &Genesis,
    mut each: impl FnMut(&Settled) -> Result<()>,
) -> Result<()> {
    let archive = Archive::open(folder)?;
    let synced = archive.synced_height()?;
    let mut last = genesis.block().header.clone();
    while let Some(settled) = archive.load_next()? {
        each(&settled)?;
        last = settled.certified.block.header.clone();
    }
    ensure!(last.height >= synced, StoreError::DamagedBlock(last.height + 1));
    // After a crash, the newest blocks may be in the journal alone.
    let mut records = Vec::new();
    let torn_bytes = Journal::read(folder, decode_into(&mut records, genesis))?;
    if torn_bytes > 0 {
        tracing::warn!(
            torn_bytes,
            "the journal ends in a write that is not whole, as after a crash; it is left out"
        );
    }
    let mut learned = None;
    for record in records {
        let lacking = StoreError::DamagedBlock(last.height + 1);
        match record {
            JournalRecord::Block(settled) if settled.height() > last.height => {
                ensure!(settled.height() == last.height + 1, lacking);
                each(&settled)?;
                last = settled.certified.block.header.clone();
            }
            JournalRecord::Restated(needed) => ensure!(needed <= last.height, lacking),
            JournalRecord::Consensus(Record::Learned(_, positions)) => learned = Some(positions),
            _ => {}
        }
    }
    if learned.iter().flatten().zip(&last.cut).any(|(learned, cut)| learned.tip.number > cut.number) {
        tracing::info!(
            "newer transfers are in the journal and in no block yet; the network stores them once it runs again"
        );
    }
    Ok(())
}
