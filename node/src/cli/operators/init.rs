//! `init`: makes the data folder for a node key that has never run.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use paxledger_crypto::Signer;
use paxledger_runtime::recovery::NodeFolder;

use crate::cli::common::output::print_fields;
use crate::files::{read_genesis, read_key};

#[derive(clap::Args)]
pub struct Args {
    /// The ledger's genesis file
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    /// The node's key file. No node may ever have run with this key on this ledger
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The data folder to make
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
}

pub fn run(args: &Args) -> Result<()> {
    let (genesis, node) = (read_genesis(&args.genesis)?, read_key(&args.key)?.public_key());
    ensure!(
        genesis.registry().member(&node).is_some() || genesis.block().state.account(&node).is_none(),
        "{} is an account's key, and not a node's; give the node's key file with --key",
        args.key.display()
    );
    NodeFolder::new(&genesis, &args.data).init(node)?;
    print_fields(&[
        ("made", args.data.display().to_string()),
        ("key", node.to_string()),
        ("next", "start the node with this folder; it votes as soon as it has caught up".to_owned()),
        (
            "warning",
            "this says that the key has never signed on this ledger. If it has, delete the folder now. \
                     Never run `init` for it again: after a lost disk, start the node on an empty folder"
                .to_owned(),
        ),
    ])
}
