//! Copying the chain of a running or stopped node into a backup. No block is executed.

use std::fs::File;
use std::io::{BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use paxledger_crypto::Hash;
use paxledger_genesis::Genesis;
use paxledger_ledger::{CommittedBlock, Height, Pin};
use paxledger_store::{BackupReader, BackupStart, BackupWriter, DataFolder, StoreError};

use super::pruned::Base;
use super::replay::Progress;
use super::sources::StoredChain;
use super::verify::ChainSummary;
use crate::operator;

const UNWRITABLE: &str = "cannot write the backup";
const NODE_FAILED: &str = "the running node gave no whole backup";

/// The result of [`NodeFolder::backup_after`](super::NodeFolder::backup_after).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Increment {
    /// The node's last block, after which the next increment begins.
    pub last_block: Pin,
    /// How many transactions the increment's blocks hold, failed ones included.
    pub transactions: u64,
}

/// The node that is being backed up.
enum Origin<'a> {
    Running(Box<BackupReader<BufReader<UnixStream>>>),
    Stopped(Box<StoredChain<'a>>),
}

impl<'a> Origin<'a> {
    /// With `after`, the blocks begin near that height. Without, a stopped node that is pruned also gives its base.
    fn open(path: &Path, genesis: &'a Genesis, after: Option<Height>) -> Result<(Self, Option<Base>)> {
        let (chain, base) = match (DataFolder::open_existing(path, genesis.hash()), after) {
            (Err(StoreError::InUse(_)), _) => {
                let node = operator::stream_backup(path, after).with_context(|| {
                    format!(
                        "{} is in use, but no node there takes the call; if one is starting, try again",
                        path.display()
                    )
                })?;
                let stream = BackupReader::open(BufReader::new(node), genesis.hash()).context(NODE_FAILED)?;
                return Ok((Self::Running(Box::new(stream)), None));
            }
            (stopped, None) => StoredChain::whole(stopped?, genesis)?,
            // From the block at `after` itself, whose hash nothing else shows if it is the last.
            (stopped, Some(after)) => (StoredChain::starting_at(after, stopped?, genesis)?, None),
        };
        Ok((Self::Stopped(Box::new(chain)), base))
    }

    fn next_block(&mut self) -> Result<Option<Arc<CommittedBlock>>> {
        match self {
            Self::Running(stream) => Ok(stream.next_block().context(NODE_FAILED)?.map(Arc::new)),
            Self::Stopped(chain) => chain.next_block(),
        }
    }
}

pub fn full(path: &Path, genesis: &Genesis, out: impl Write, progress: Progress<'_>) -> Result<ChainSummary> {
    let (mut origin, base) = Origin::open(path, genesis, None)?;
    let start = match (&origin, &base) {
        (Origin::Running(stream), _) => stream.start().clone(),
        (_, Some(Base { oldest_height, handovers, state })) => {
            let (header, certificate) = (state.snapshot.header.clone(), state.certificate.clone());
            BackupStart::pruned(*oldest_height, handovers.clone(), header, certificate)
        }
        (_, None) => BackupStart::Genesis,
    };
    write(out, genesis, &start, |backup| {
        if let Some(base) = base {
            backup.add_state(&base.state.snapshot.state).context(UNWRITABLE)?;
        }
        while let Origin::Running(stream) = &mut origin
            && let Some(piece) = stream.next_state_piece().context(NODE_FAILED)?
        {
            backup.add_state_piece(&piece).context(UNWRITABLE)?;
        }
        let (mut chain, mut parent) = match &start {
            BackupStart::Pruned(start) => (ChainSummary::at_base(&start.header, start.oldest_height), None),
            _ => (ChainSummary::at_base(&genesis.outline().header, 1), Some(genesis.hash())),
        };
        while let Some(committed) = origin.next_block()? {
            parent.map_or(Ok(()), |parent| check_follows(&committed, parent))?;
            chain.add(&committed.certified.block.header);
            parent = Some(chain.block_hash);
            backup.add(&committed).context(UNWRITABLE)?;
            progress(chain.height);
        }
        ensure!(chain.height >= chain.base_height, StoreError::DamagedBlock(chain.height + 1));
        Ok(chain)
    })
}

pub fn increment(
    path: &Path,
    genesis: &Genesis,
    after: Pin,
    out: impl Write,
    progress: Progress<'_>,
) -> Result<Increment> {
    write(out, genesis, &BackupStart::After { height: after.height, hash: after.hash }, |backup| {
        let (mut origin, _) = Origin::open(path, genesis, Some(after.height))?;
        let (mut last, mut transactions) = (None, 0);
        while let Some(committed) = origin.next_block()? {
            let header = &committed.certified.block.header;
            let parent = last.unwrap_or(Pin::new(header.height - 1, header.parent));
            check_follows(&committed, parent.hash)?;
            if header.height > after.height {
                if last.is_none() || parent.height == after.height {
                    check_joins(after, parent)?;
                }
                backup.add(&committed).context(UNWRITABLE)?;
                transactions += u64::from(header.transaction_count);
                progress(header.height);
            }
            last = Some(Pin::new(header.height, header.hash()));
        }
        let last_block = last.unwrap_or(match &origin {
            Origin::Running(stream) if let BackupStart::After { height, hash } = stream.start() => {
                Pin::new(*height, *hash)
            }
            _ => Pin::new(0, genesis.hash()),
        });
        if last_block.height <= after.height {
            check_joins(after, last_block)?;
        }
        Ok(Increment { last_block, transactions })
    })
}

/// The last block in a backup file. See [`BackupReader::last_block`].
pub fn last_block_of(backup: &Path, genesis: &Genesis) -> Result<Pin> {
    let read =
        || anyhow::Ok(BackupReader::open(BufReader::new(File::open(backup)?), genesis.hash())?.last_block()?);
    read().with_context(|| format!("cannot use the backup {}", backup.display()))
}

/// Writes a backup whose contents come from `fill`. If that fails, the backup ends with the cause, so that whoever
/// tries to restore it learns why it is refused.
fn write<W: Write, T>(
    out: W,
    genesis: &Genesis,
    start: &BackupStart,
    fill: impl FnOnce(&mut BackupWriter<W>) -> Result<T>,
) -> Result<T> {
    let mut backup = BackupWriter::begin_at(out, &genesis.hash(), start).context(UNWRITABLE)?;
    let result = fill(&mut backup);
    match &result {
        Ok(_) => backup.finish().context(UNWRITABLE)?,
        Err(cause) => drop(backup.fail(&format!("`paxledger backup` did not finish it: {cause:#}"))),
    }
    result
}

fn check_follows(committed: &CommittedBlock, parent: Hash) -> Result<()> {
    let header = &committed.certified.block.header;
    ensure!(header.parent == parent, "block {} does not follow the one before it", header.height);
    Ok(())
}

/// Fails unless the earlier backup ends with `own`, the block after which this node's new blocks begin.
fn check_joins(after: Pin, own: Pin) -> Result<()> {
    let (height, own_height) = (after.height, own.height);
    if own_height > height {
        bail!(
            "the increment would begin at block {}, and this node has pruned the blocks before {}; \
             take a full backup, or back up a node that still has them",
            height + 1,
            own_height + 1
        );
    }
    ensure!(
        own_height == height,
        "the earlier backup ends at block {height}, and this node is only at block {own_height}; \
         let it catch up, or back up another node"
    );
    ensure!(
        own.hash == after.hash,
        "this node's block {height} has the hash {}, so the earlier backup is of another history or --after is \
         wrong; take a full backup",
        own.hash
    );
    Ok(())
}
