//! `backup`: the chain of a running or stopped node, as one file.

use std::io::{BufReader, BufWriter};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use paxledger_genesis::Genesis;
use paxledger_ledger::Settled;
use paxledger_store::{BackupReader, BackupWriter, DataFolder, StoreError};

use super::output::print_fields;
use super::stored_chain;
use crate::files::{NewFile, read_genesis};
use crate::progress;
use crate::shell::backup_socket;

#[derive(clap::Args)]
pub struct Args {
    /// The ledger's genesis file
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    /// The node's data folder; the node may be running
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// The backup to write; it must not exist yet
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

pub fn run(args: &Args) -> Result<()> {
    let genesis = read_genesis(&args.genesis)?;
    let file = NewFile::begin(&args.out)?;
    let unwritable = || format!("cannot write {}", args.out.display());
    let mut backup =
        BackupWriter::begin(BufWriter::new(file.draft()), &genesis.hash()).with_context(unwritable)?;
    let (mut height, mut hash, mut transactions) = (0, genesis.hash(), 0);
    let meter = progress::meter("writing blocks", None);
    read_chain(args, &genesis, |settled| {
        let header = &settled.certified.block.header;
        ensure!(header.parent == hash, "block {} does not follow the one before it", header.height);
        (height, hash) = (header.height, header.hash());
        transactions += u64::from(header.transaction_count);
        meter.set_position(height);
        backup.add(settled).with_context(unwritable)
    })?;
    backup.finish().with_context(unwritable)?;
    file.finish()?;
    meter.finish_and_clear();
    print_fields(&[
        ("backup", args.out.display().to_string()),
        ("height", height.to_string()),
        ("transactions", transactions.to_string()),
        ("block hash", hash.to_string()),
    ])
}

fn read_chain(args: &Args, genesis: &Genesis, mut each: impl FnMut(&Settled) -> Result<()>) -> Result<()> {
    match DataFolder::open_existing(&args.data, genesis.hash()) {
        Err(StoreError::InUse(_)) => {}
        stopped => return stored_chain::read(&stopped?, genesis, each),
    }
    let node = backup_socket::connect(&args.data).with_context(|| {
        format!(
            "{} is in use, but no node there takes the call; if one is starting, try again",
            args.data.display()
        )
    })?;
    let failed = "the running node gave no whole backup";
    let mut stream = BackupReader::open(BufReader::new(node), genesis.hash()).context(failed)?;
    while let Some(settled) = stream.next_block().context(failed)? {
        each(&settled)?;
    }
    Ok(())
}
