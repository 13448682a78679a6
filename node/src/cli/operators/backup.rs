//! `backup`: writes the chain of a running or stopped node, or its newer part, to a file or to standard output.

use std::fs::File;
use std::io::{BufWriter, IsTerminal};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use paxledger_ledger::Pin;
use paxledger_runtime::recovery::NodeFolder;

use super::backup_inputs::is_standard_stream;
use super::genesis_cache;
use crate::cli::common::checked::blocks;
use crate::cli::common::output::{Fields, print_fields, print_fields_stderr};
use crate::cli::common::usage_error::UsageError;
use crate::files::NewFile;
use crate::progress;

#[derive(clap::Args)]
pub struct Args {
    /// The ledger's genesis file
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    /// The node's data folder; the node may be running
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// The backup to write, which must not exist yet; or - for standard output
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Write only the blocks after an earlier backup. Give that file, or the last block that it printed
    #[arg(long, value_name = "FILE|HEIGHT:HASH")]
    after: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    if !is_standard_stream(&args.out) {
        let file = NewFile::begin(&args.out)?;
        let fields = write(args, file.draft())?;
        file.finish()?;
        return print_fields(&[vec![("backup", args.out.display().to_string())], fields].concat());
    }
    ensure!(
        !std::io::stdout().is_terminal(),
        UsageError(
            "standard output is a terminal; pipe the backup to a program, or give --out a file".to_owned()
        )
    );
    // Rust's own handle looks for line ends in all that it writes.
    let out = File::from(std::io::stdout().as_fd().try_clone_to_owned()?);
    let fields = write(args, &out)?;
    if out.metadata()?.is_file() {
        out.sync_all().context("cannot write the backup")?;
    }
    print_fields_stderr(&fields);
    Ok(())
}

/// Writes the backup, and returns what to say about it.
fn write(args: &Args, out: &File) -> Result<Fields> {
    let (genesis, _) = genesis_cache::read(&args.genesis, &args.data, true)?;
    let bar = progress::bar("writing blocks", None);
    let folder = NodeFolder::new(&genesis, &args.data).on_progress(|height| bar.set_position(height));
    let out = BufWriter::with_capacity(1 << 16, out);
    let (first_height, last, transactions) = match &args.after {
        None => {
            let chain = folder.backup(out)?;
            (chain.oldest_height, Pin::new(chain.height, chain.block_hash), chain.transactions)
        }
        Some(earlier) => {
            let after = last_block_of(earlier, &folder)?;
            let increment = folder.backup_after(after, out)?;
            (after.height + 1, increment.last_block, increment.transactions)
        }
    };
    bar.finish_and_clear();
    let blocks = blocks(first_height, last.height);
    let is_pruned = args.after.is_none() && first_height > 1;
    Ok(vec![
        (
            "holds",
            format!("{blocks}{}", if is_pruned { ", and a state in place of the pruned ones" } else { "" }),
        ),
        ("height", last.height.to_string()),
        ("transactions", transactions.to_string()),
        ("block hash", last.hash.to_string()),
        ("next time", format!("--after {last}")),
    ])
}

fn last_block_of(earlier: &Path, folder: &NodeFolder<'_>) -> Result<Pin> {
    if let Some(block) = earlier.to_str().and_then(|text| text.parse().ok()) {
        return Ok(block);
    }
    ensure!(
        earlier.is_file(),
        UsageError(format!("--after {} is neither a backup file nor HEIGHT:HASH", earlier.display()))
    );
    Ok(folder.last_block_of(earlier)?)
}
