//! `verify`: an auditor's check of a data folder, which trusts nothing but the genesis file.

use std::path::PathBuf;

use anyhow::Result;
use paxledger_store::DataFolder;
use serde_json::json;

use super::audit::Audit;
use super::output::{print_fields, print_json};
use super::stored_chain;
use crate::files::read_genesis;

#[derive(clap::Args)]
pub struct Args {
    /// The ledger's genesis file
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    /// The data folder of a node that is not running
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let genesis = read_genesis(&args.genesis)?;
    let folder = DataFolder::open_existing(&args.data, genesis.hash())?;
    let mut audit = Audit::from_genesis(&genesis);
    stored_chain::read(&folder, &genesis, |settled| audit.extend(settled))?;
    audit.check_supply()?;
    if args.json {
        return print_json(&json!({
            "height": audit.last.header.height,
            "transactions": audit.transactions,
            "block_hash": audit.last.hash,
            "state_root": audit.last.header.state_root,
        }));
    }
    print_fields(&[
        ("verified", "every certificate, signature, outcome and hash holds".to_owned()),
        ("height", audit.last.header.height.to_string()),
        ("transactions", audit.transactions.to_string()),
        ("block hash", audit.last.hash.to_string()),
        ("state root", audit.last.header.state_root.to_string()),
    ])
}
