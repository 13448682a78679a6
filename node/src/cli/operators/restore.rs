//! `restore`: makes a new data folder from a full backup and its increments.

use std::path::PathBuf;

use anyhow::Result;
use paxledger_crypto::Signer;
use paxledger_ledger::Pin;
use paxledger_runtime::recovery::{NodeFolder, Restored};

use super::backup_inputs::backup_inputs;
use crate::cli::common::checked::what_was_checked;
use crate::cli::common::output::print_fields;
use crate::files::{read_genesis, read_key};
use crate::progress;

#[derive(clap::Args)]
pub struct Args {
    /// The ledger's genesis file
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    /// The key file of the node that will use the folder
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The data folder to make; it must be absent or empty
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// A full backup of any node of this ledger, and its increments, in any order; - reads them from standard input
    #[arg(long, value_name = "FILE", num_args = 1.., required = true)]
    backup: Vec<PathBuf>,
    /// A block that the chain must pass through. It guards against a false history signed with retired validators' keys
    #[arg(long, value_name = "HEIGHT:HASH")]
    trust: Option<Pin>,
}

pub fn run(args: &Args) -> Result<()> {
    let (genesis, node) = (read_genesis(&args.genesis)?, read_key(&args.key)?.public_key());
    let bar = progress::bar("checking blocks", None);
    let folder = NodeFolder::new(&genesis, &args.data).on_progress(|height| bar.set_position(height));
    let Restored { chain, next, .. } = folder.restore_from(node, backup_inputs(&args.backup)?, args.trust)?;
    bar.finish_and_clear();
    let mut fields = vec![("restored", args.data.display().to_string())];
    fields.extend(what_was_checked(&chain));
    fields.extend([
        ("height", chain.height.to_string()),
        ("transactions", chain.transactions.to_string()),
        ("block hash", chain.block_hash.to_string()),
        ("next", next.to_string()),
    ]);
    print_fields(&fields)
}
