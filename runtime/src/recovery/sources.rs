//! The places that a replay reads blocks from.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;
use std::sync::Arc;
use std::vec;

use anyhow::{Context, Result, ensure};
use paxledger_consensus::Record;
use paxledger_genesis::Genesis;
use paxledger_ledger::{CommittedBlock, Header, Height};
use paxledger_replica::JournalRecord;
use paxledger_store::{Archive, BackupReader, DataFolder, Journal, Repairing, StoreError};

use super::journal::{blocks_in, decode_into};
use super::replay::{Item, Source};

/// The stored blocks after the height that the archive was resumed at. It ends at the first that is not intact.
impl Source for &Archive {
    fn read_next(&mut self) -> Result<Option<Item>> {
        Ok(self.load_next()?.map(|committed| Item::Block(Arc::new(committed))))
    }
}

/// Every block of a stopped node, from 1 on: those in the store, then those that a crash has left in the journal
/// alone. A lost block is an error, so the chain never seems shorter than it was.
pub struct WholeChain<'a> {
    folder: &'a DataFolder,
    genesis: &'a Genesis,
    archive: Archive,
    synced_height: Height,
    last: Header,
    /// The records still to be looked at. `None` until the store has been read to its end.
    journal: Option<vec::IntoIter<JournalRecord>>,
    /// For each lane, the number of the last batch that the journal shows to be final.
    final_batches: Vec<u64>,
}

impl<'a> WholeChain<'a> {
    pub fn open(folder: &'a DataFolder, genesis: &'a Genesis) -> Result<Self> {
        let archive = Archive::open(folder)?;
        let (synced_height, last) = (archive.synced_height()?, genesis.block().header.clone());
        Ok(Self { folder, genesis, archive, synced_height, last, journal: None, final_batches: Vec::new() })
    }

    /// The next block. `None` at the end of the chain.
    pub fn next_block(&mut self) -> Result<Option<Arc<CommittedBlock>>> {
        let stored = if self.journal.is_none() { self.next_in_store()? } else { None };
        let committed = if stored.is_some() { stored } else { self.next_in_journal()? };
        Ok(committed.inspect(|committed| self.last = committed.certified.block.header.clone()))
    }

    /// Where the store ends, this reads the journal.
    fn next_in_store(&mut self) -> Result<Option<Arc<CommittedBlock>>> {
        if let Some(committed) = self.archive.load_next()? {
            return Ok(Some(Arc::new(committed)));
        }
        ensure!(self.last.height >= self.synced_height, StoreError::DamagedBlock(self.last.height + 1));
        let mut records = Vec::new();
        let torn_bytes = Journal::read(self.folder, decode_into(&mut records, self.genesis))?;
        if torn_bytes > 0 {
            tracing::warn!(
                torn_bytes,
                "the journal ends in a write that is not whole, as after a crash; it is left out"
            );
        }
        self.journal = Some(records.into_iter());
        Ok(None)
    }

    fn next_in_journal(&mut self) -> Result<Option<Arc<CommittedBlock>>> {
        let height = self.last.height;
        for record in self.journal.iter_mut().flatten() {
            match record {
                JournalRecord::Block(committed) if committed.height() > height => {
                    ensure!(committed.height() == height + 1, StoreError::DamagedBlock(height + 1));
                    return Ok(Some(committed));
                }
                JournalRecord::Restated(needed) => {
                    ensure!(needed <= height, StoreError::DamagedBlock(height + 1))
                }
                JournalRecord::Consensus(Record::Learned(_, positions)) => {
                    self.final_batches = positions.iter().map(|position| position.tip.number).collect();
                }
                _ => {}
            }
        }
        if self.final_batches.iter().zip(&self.last.cut).any(|(number, stored)| *number > stored.number) {
            tracing::info!(
                "newer transfers are in the journal and in no block yet; the network stores them once it runs again"
            );
        }
        Ok(None)
    }
}

impl Source for WholeChain<'_> {
    fn read_next(&mut self) -> Result<Option<Item>> {
        Ok(self.next_block()?.map(Item::Block))
    }
}

/// A backup, as a file or as a running node streams it.
pub struct Backup<R: Read> {
    reader: BackupReader<BufReader<R>>,
    /// What each of its errors starts with.
    context: String,
}

impl Backup<File> {
    pub fn open(path: &Path, genesis: &Genesis) -> Result<Self> {
        let context = format!("cannot use the backup {}", path.display());
        Self::new(File::open(path).with_context(|| context.clone())?, genesis, context)
    }
}

impl<R: Read> Backup<R> {
    pub fn new(bytes: R, genesis: &Genesis, context: String) -> Result<Self> {
        let reader =
            BackupReader::open(BufReader::new(bytes), genesis.hash()).with_context(|| context.clone())?;
        Ok(Self { reader, context })
    }

    /// The next block. `None` at the end of a complete backup; one that is cut short is an error.
    pub fn next_block(&mut self) -> Result<Option<Arc<CommittedBlock>>> {
        Ok(self.reader.next_block().with_context(|| self.context.clone())?.map(Arc::new))
    }
}

impl<R: Read> Source for Backup<R> {
    fn read_next(&mut self) -> Result<Option<Item>> {
        Ok(self.next_block()?.map(Item::Block))
    }
}

/// Every block that a repair can still find, from 1 on: in the damaged store, the journal or a backup.
///
/// Up to the saved state's height, a block that none of them has is reported missing. Past it, the chain ends there.
pub struct Salvage<'a> {
    repairing: &'a Repairing,
    journaled: BTreeMap<Height, Arc<CommittedBlock>>,
    /// `None` if there is none, or it has ended.
    backup: Option<Backup<File>>,
    saved_height: Height,
    height: Height,
}

impl<'a> Salvage<'a> {
    pub fn new(
        repairing: &'a Repairing,
        journal: &[JournalRecord],
        backup: Option<Backup<File>>,
        saved_height: Height,
    ) -> Self {
        let journaled = blocks_in(journal).map(|committed| (committed.height(), committed.clone())).collect();
        Self { repairing, journaled, backup, saved_height, height: 0 }
    }
}

impl Source for Salvage<'_> {
    fn read_next(&mut self) -> Result<Option<Item>> {
        self.height += 1;
        let height = self.height;
        // A backup can only be read in order, so it advances even where its block is not needed.
        let backed_up = self.backup.as_mut().map(Backup::next_block).transpose()?.flatten();
        if backed_up.is_none() {
            self.backup = None;
        }
        // The node's own copy is preferred: it also lists the transactions that this node saw the block rule out.
        let stored = self.repairing.old_block(height)?.map(Arc::new);
        Ok(match stored.or(self.journaled.remove(&height)).or(backed_up) {
            Some(committed) => {
                ensure!(
                    committed.height() == height,
                    "block {height} is of another history than the blocks around it; use another backup, or none"
                );
                Some(Item::Block(committed))
            }
            None => (height <= self.saved_height).then_some(Item::Missing(height)),
        })
    }
}
