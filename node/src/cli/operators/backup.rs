//! `backup`: writes the chain of a running or stopped node to one file.

use std::io::BufWriter;
use std::path::PathBuf;

use anyhow::Result;
use paxledger_runtime::recovery::NodeFolder;

use crate::cli::common::output::print_fields;
use crate::files::{NewFile, read_genesis};
use crate::progress;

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
    let bar = progress::bar("writing blocks", None);
    let folder = NodeFolder::new(&genesis, &args.data).on_progress(|height| bar.set_position(height));
    let chain = folder.backup(BufWriter::new(file.draft()))?;
    file.finish()?;
    bar.finish_and_clear();
    print_fields(&[
        ("backup", args.out.display().to_string()),
        ("height", chain.height.to_string()),
        ("transactions", chain.transactions.to_string()),
        ("block hash", chain.block_hash.to_string()),
    ])
}
