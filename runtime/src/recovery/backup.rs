//! Copying the chain of a running or stopped node into a backup. No block is executed.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use paxledger_genesis::Genesis;
use paxledger_ledger::CommittedBlock;
use paxledger_store::{BackupWriter, DataFolder, StoreError};

use super::replay::Progress;
use super::sources::{Backup, WholeChain};
use super::verify::ChainSummary;
use crate::operator;

const UNWRITABLE: &str = "cannot write the backup";

pub fn run(path: &Path, genesis: &Genesis, out: impl Write, progress: Progress<'_>) -> Result<ChainSummary> {
    match DataFolder::open_existing(path, genesis.hash()) {
        Err(StoreError::InUse(_)) => {
            let node = operator::stream_backup(path).with_context(|| {
                format!(
                    "{} is in use, but no node there takes the call; if one is starting, try again",
                    path.display()
                )
            })?;
            let mut stream = Backup::new(node, genesis, "the running node gave no whole backup".to_owned())?;
            copy(|| stream.next_block(), genesis, out, progress)
        }
        stopped => {
            let folder = stopped?;
            let mut chain = WholeChain::open(&folder, genesis)?;
            copy(|| chain.next_block(), genesis, out, progress)
        }
    }
}

fn copy(
    mut next_block: impl FnMut() -> Result<Option<Arc<CommittedBlock>>>,
    genesis: &Genesis,
    out: impl Write,
    progress: Progress<'_>,
) -> Result<ChainSummary> {
    let mut writer = BackupWriter::begin(out, &genesis.hash()).context(UNWRITABLE)?;
    let mut chain = ChainSummary::new(&genesis.block().header, genesis.hash(), 0);
    while let Some(committed) = next_block()? {
        let header = &committed.certified.block.header;
        ensure!(
            header.parent == chain.block_hash,
            "block {} does not follow the one before it",
            header.height
        );
        chain = ChainSummary::new(
            header,
            header.hash(),
            chain.transactions + u64::from(header.transaction_count),
        );
        writer.add(&committed).context(UNWRITABLE)?;
        progress(header.height);
    }
    writer.finish().context(UNWRITABLE)?;
    Ok(chain)
}
