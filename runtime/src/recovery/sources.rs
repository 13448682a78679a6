//! The places that a replay reads blocks from.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::vec;

use anyhow::{Result, ensure};
use paxledger_consensus::Record;
use paxledger_crypto::Hash;
use paxledger_genesis::Genesis;
use paxledger_ledger::{CommittedBlock, Height, Tip};
use paxledger_replica::JournalRecord;
use paxledger_store::{Archive, BackupStart, DataFolder, Heights, Journal, Repairing, StoreError};

use super::journal::{blocks_in, decode_into};
use super::pruned::Base;
use super::replay::{Item, Source, never_breaking};
use super::series::{Backup, Series};

/// The stored blocks after the height that the archive was resumed at. It ends at the first that is not intact.
impl Source for &Archive {
    fn read_next(&mut self) -> Result<Option<Item>> {
        Ok(self.load_next()?.map(|committed| Item::Block(Arc::new(committed))))
    }
}

/// The blocks of a stopped node: those in the store, then those that a crash has left in the journal alone. A lost
/// block is an error, so the chain never seems shorter than it was.
pub struct StoredChain<'a> {
    genesis: &'a Genesis,
    archive: Archive,
    synced_height: Height,
    /// Of the last block given, or of the one before the first.
    height: Height,
    /// That block's cut, if it has been read.
    cut: Vec<Tip>,
    /// The records still to be looked at. `None` until the store has been read to its end.
    journal: Option<vec::IntoIter<JournalRecord>>,
    /// For each lane, the number of the last batch that the journal shows to be final.
    final_batches: Vec<u64>,
    /// Last, so that it is unlocked only once the archive has closed.
    folder: DataFolder,
}

impl<'a> StoredChain<'a> {
    /// Begins at the oldest block. If earlier ones are pruned, it also gives what stands in for them.
    pub fn whole(folder: DataFolder, genesis: &'a Genesis) -> Result<(Self, Option<Base>)> {
        let archive = Archive::open(&folder)?;
        let base = Base::of_archive(&archive, genesis)?;
        Ok((Self::resume(archive, folder, genesis, 1)?, base))
    }

    /// Begins at block `first`, or earlier if that one is not known to be on disk, or later if it is pruned.
    pub fn starting_at(first: Height, folder: DataFolder, genesis: &'a Genesis) -> Result<Self> {
        Self::resume(Archive::open(&folder)?, folder, genesis, first)
    }

    fn resume(archive: Archive, folder: DataFolder, genesis: &'a Genesis, first: Height) -> Result<Self> {
        let synced_height = archive.synced_height()?;
        let height = first.min(synced_height).max(archive.oldest_height()) - 1;
        if height > 0 {
            let _ = archive.resume_after(height, never_breaking(&|_| {}))?;
        }
        let cut = if height == 0 { genesis.outline().header.cut.clone() } else { Vec::new() };
        Ok(Self {
            genesis,
            archive,
            synced_height,
            height,
            cut,
            journal: None,
            final_batches: Vec::new(),
            folder,
        })
    }

    /// The next block. `None` at the end of the chain.
    pub fn next_block(&mut self) -> Result<Option<Arc<CommittedBlock>>> {
        let stored = if self.journal.is_none() { self.next_in_store()? } else { None };
        let committed = if stored.is_some() { stored } else { self.next_in_journal()? };
        Ok(committed.inspect(|committed| {
            self.height += 1;
            self.cut.clone_from(&committed.certified.block.header.cut);
        }))
    }

    /// Where the store ends, this reads the journal.
    fn next_in_store(&mut self) -> Result<Option<Arc<CommittedBlock>>> {
        if let Some(committed) = self.archive.load_next()? {
            return Ok(Some(Arc::new(committed)));
        }
        ensure!(self.height >= self.synced_height, StoreError::DamagedBlock(self.height + 1));
        let mut records = Vec::new();
        let torn_bytes = Journal::read(&self.folder, decode_into(&mut records, self.genesis))?;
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
        let height = self.height;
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
        if self.final_batches.iter().zip(&self.cut).any(|(number, stored)| *number > stored.number) {
            tracing::info!(
                "newer transfers are in the journal and in no block yet; the network stores them once it runs again"
            );
        }
        Ok(None)
    }
}

impl Source for StoredChain<'_> {
    fn read_next(&mut self) -> Result<Option<Item>> {
        Ok(self.next_block()?.map(Item::Block))
    }
}

/// The chain in a full backup and its increments, for a caller that stores each block in `archive` before it asks
/// for the next. A gap is an error, and so is a block that two backups disagree on.
pub struct BackedUpChain<'a> {
    series: Series,
    /// `None` once all have been read.
    backup: Option<Backup>,
    archive: &'a Archive,
    genesis: Hash,
    oldest_height: Height,
}

impl<'a> BackedUpChain<'a> {
    /// `full` has been taken out of `series`, and `archive` is ready for its first block.
    pub fn new(full: Backup, series: Series, archive: &'a Archive, genesis: Hash) -> Self {
        Self { oldest_height: full.start().first_height(), series, backup: Some(full), archive, genesis }
    }

    fn check_joins(&self, backup: &Backup) -> Result<()> {
        let mut gap = Heights::default();
        gap.insert(self.archive.height() + 1..=backup.start().first_height() - 1);
        ensure!(gap.is_empty(), "no backup has {gap}, which must come before {}", backup.name);
        if backup.start().first_height() < self.oldest_height {
            tracing::warn!(
                "{} has blocks before {}, where the full backup begins, and those are left out",
                backup.name,
                self.oldest_height
            );
        }
        match backup.start() {
            BackupStart::After { height, hash } => self.check_agrees(backup, *height, *hash),
            _ => Ok(()),
        }
    }

    /// Fails if the block that has been stored at `height` has another hash.
    fn check_agrees(&self, backup: &Backup, height: Height, hash: Hash) -> Result<()> {
        if self.oldest_height > 1 && height < self.oldest_height {
            return Ok(());
        }
        let stored = self.archive.head(height)?.map_or(self.genesis, |head| head.header.hash());
        ensure!(
            stored == hash,
            "{} and an earlier one disagree on block {height}, so they are of two histories; leave out one of them",
            backup.name
        );
        Ok(())
    }
}

impl Source for BackedUpChain<'_> {
    fn read_next(&mut self) -> Result<Option<Item>> {
        while let Some(mut backup) = self.backup.take() {
            while let Some(committed) = backup.next_block()? {
                if committed.height() > self.archive.height() {
                    self.backup = Some(backup);
                    return Ok(Some(Item::Block(committed)));
                }
                self.check_agrees(&backup, committed.height(), committed.certified.block.header.hash())?;
            }
            self.series.finish(backup)?;
            self.backup = self.series.take_after(self.archive.height())?;
            self.backup.iter().try_for_each(|backup| self.check_joins(backup))?;
        }
        Ok(None)
    }
}

/// Every block that a repair can still find: in the damaged store, the journal or a backup.
///
/// Up to the saved state's height, a block that none of them has is reported missing. Past it, the chain ends there.
pub struct Salvage<'a> {
    repairing: &'a Repairing,
    journaled: BTreeMap<Height, Arc<CommittedBlock>>,
    series: Series,
    /// The backup that is being read, and the last block that it has given.
    backup: Option<(Backup, Option<Arc<CommittedBlock>>)>,
    saved_height: Height,
    height: Height,
    /// Whether the index has been kept. Its rows point into this node's own lists of left-out transactions, so a
    /// backup's block must then come without any, as a peer's does.
    has_old_index: bool,
}

impl<'a> Salvage<'a> {
    /// `backup` is the one that the state has come from, if any. The blocks begin at `first_height`.
    pub fn new(
        repairing: &'a Repairing,
        journal: &[JournalRecord],
        (backup, series): (Option<Backup>, Series),
        first_height: Height,
        saved_height: Height,
        has_old_index: bool,
    ) -> Self {
        let journaled = blocks_in(journal).map(|committed| (committed.height(), committed.clone())).collect();
        let backup = backup.map(|backup| (backup, None));
        Self { repairing, journaled, series, backup, saved_height, height: first_height - 1, has_old_index }
    }

    /// The block at `self.height`, if a backup has it. Backups can only be read in order, and may leave gaps.
    fn backed_up(&mut self) -> Result<Option<Arc<CommittedBlock>>> {
        loop {
            self.backup = match self.backup.take() {
                Some((backup, Some(mut last))) if last.height() >= self.height => {
                    if self.has_old_index && !last.left_out.is_empty() {
                        last = Arc::new(CommittedBlock {
                            certified: last.certified.clone(),
                            left_out: Vec::new(),
                        });
                    }
                    self.backup = Some((backup, Some(last.clone())));
                    return Ok(Some(last).filter(|last| last.height() == self.height));
                }
                Some((mut backup, _)) => match backup.next_block()? {
                    None => self.series.finish(backup).map(|()| None)?,
                    next => Some((backup, next)),
                },
                None => match self.series.take_after(self.height - 1)? {
                    Some(backup) => Some((backup, None)),
                    None => return Ok(None),
                },
            };
        }
    }
}

impl Source for Salvage<'_> {
    fn read_next(&mut self) -> Result<Option<Item>> {
        self.height += 1;
        let height = self.height;
        // The node's own copy is preferred: it also lists the transactions that this node saw the block rule out.
        let own = self.repairing.old_block(height)?.map(Arc::new).or(self.journaled.remove(&height));
        Ok(match if own.is_some() { own } else { self.backed_up()? } {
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
