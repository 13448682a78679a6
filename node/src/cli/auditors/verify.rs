//! `verify`: an auditor's check of a data folder, which trusts nothing but the genesis file.

use std::path::PathBuf;

use anyhow::Result;
use paxledger_ledger::Pin;
use paxledger_runtime::recovery::NodeFolder;
use serde_json::json;

use crate::cli::common::checked::what_was_checked;
use crate::cli::common::output::{print_fields, print_json};
use crate::files::read_genesis;
use crate::progress;

#[derive(clap::Args)]
pub struct Args {
    /// The ledger's genesis file
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    /// The data folder of a node that is not running
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// A block that the chain must pass through. It guards against a false history signed with retired validators' keys
    #[arg(long, value_name = "HEIGHT:HASH")]
    trust: Option<Pin>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let genesis = read_genesis(&args.genesis)?;
    let bar = progress::bar("checking blocks", None);
    let folder = NodeFolder::new(&genesis, &args.data).on_progress(|height| bar.set_position(height));
    let chain = folder.verify(args.trust)?;
    bar.finish_and_clear();
    if args.json {
        return print_json(&json!({
            "height": chain.height,
            "transactions": chain.transactions,
            "block_hash": chain.block_hash,
            "state_root": chain.state_root,
            "oldest_height": chain.oldest_height,
            "base_height": chain.base_height,
        }));
    }
    let mut fields = what_was_checked(&chain);
    let unread = if chain.base_height == 0 { "the index, and the saved state" } else { "the index" };
    fields.extend([
        ("not checked", format!("{unread}, which the node checks as it reads")),
        ("height", chain.height.to_string()),
        ("transactions", chain.transactions.to_string()),
        ("block hash", chain.block_hash.to_string()),
        ("state root", chain.state_root.to_string()),
    ]);
    print_fields(&fields)
}
