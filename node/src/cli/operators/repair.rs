//! `repair`: rebuilds a damaged data folder.

use std::path::PathBuf;

use anyhow::Result;
use paxledger_crypto::Signer;
use paxledger_runtime::recovery::NodeFolder;

use super::backup_inputs::backup_inputs;
use crate::cli::common::output::print_fields;
use crate::files::{read_genesis, read_key};
use crate::progress;

#[derive(clap::Args)]
pub struct Args {
    /// The ledger's genesis file
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    /// The node's key file
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The data folder of a node that is not running
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Backups from which to take lost blocks, or - for standard input; without any, the node fetches them from its peers
    #[arg(long, value_name = "FILE", num_args = 1..)]
    backup: Vec<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let (genesis, node) = (read_genesis(&args.genesis)?, read_key(&args.key)?.public_key());
    let bar = progress::bar("copying blocks", None);
    let folder = NodeFolder::new(&genesis, &args.data).on_progress(|height| bar.set_position(height));
    let repaired = folder.repair_from(node, backup_inputs(&args.backup)?)?;
    bar.finish_and_clear();
    print_fields(&[
        ("repaired", args.data.display().to_string()),
        ("height", repaired.height.to_string()),
        ("lacking", repaired.missing.to_string()),
        ("journal", if repaired.kept_journal { "kept" } else { "begun anew" }.to_owned()),
        (
            "old files",
            format!("{}, which can be deleted once the node is ready", repaired.old_files.display()),
        ),
        ("next", repaired.next.to_string()),
    ])
}
