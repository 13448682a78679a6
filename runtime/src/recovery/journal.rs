//! Decoding the journal, which is the node's write-ahead log, and beginning a new one.
//!
//! A journal is *whole* if it holds everything that the node has signed. A validator whose journal is not whole must
//! rejoin before it signs again, or it could contradict a vote that it has forgotten.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};
use paxledger_consensus::Record;
use paxledger_crypto::PublicKey;
use paxledger_genesis::Genesis;
use paxledger_ledger::{CommittedBlock, Height, Transaction, decode_exact, encode};
use paxledger_replica::JournalRecord;
use paxledger_store::{DataFolder, Journal};

/// A callback for [`Journal`]'s readers, which decodes each write and appends its records to `records`.
pub fn decode_into(
    records: &mut Vec<JournalRecord>,
    genesis: &Genesis,
) -> impl FnMut(&[u8]) -> std::io::Result<()> {
    |write| decode_exact::<Vec<JournalRecord>>(write, &genesis.hash()).map(|write| records.extend(write))
}

pub fn blocks_in(records: &[JournalRecord]) -> impl Iterator<Item = &Arc<CommittedBlock>> {
    records.iter().filter_map(|record| {
        if let JournalRecord::Block(committed) = record { Some(committed) } else { None }
    })
}

/// The first records of a journal that continues from block `height`, and is not whole.
pub fn records_after_loss(height: Height) -> Vec<JournalRecord> {
    vec![JournalRecord::Restated(height), JournalRecord::Consensus(Record::Whole(false))]
}

/// Begins a journal that is not whole, in a folder that has none. The node will propose `owned` again.
pub fn begin_after_loss(folder: &DataFolder, height: Height, owned: Vec<Arc<Transaction>>) -> Result<()> {
    begin(folder, [records_after_loss(height), vec![JournalRecord::Owned(owned)]].concat())
}

/// Makes the folder of a key that has never signed. Its journal is whole from the start, so the node need not rejoin,
/// however late it first runs. No backup holds a journal, so a restore cannot copy this claim to another folder.
pub fn init(path: &Path, genesis: &Genesis, node: PublicKey) -> Result<()> {
    let folder = DataFolder::open_for(path, genesis.hash(), node)?;
    ensure!(
        folder.is_unused(),
        "{} has been made or used already, and is left as it is; start the node with it",
        path.display()
    );
    begin(&folder, vec![JournalRecord::Consensus(Record::Whole(true))])
}

fn begin(folder: &DataFolder, records: Vec<JournalRecord>) -> Result<()> {
    Ok(Journal::open(folder, |_| Ok(()))?.append(&encode(&records))?)
}
