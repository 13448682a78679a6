//! Commands for anyone who reads the ledger. They need no key.

mod query;

use anyhow::Result;

use crate::cli::common::args::AccountArgs;
use crate::cli::common::target::Target;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show a node's chain, height, peers and readiness
    #[command(after_help = "Example:\n  paxledger status --rpc http://127.0.0.1:7200")]
    Status(Target),
    /// Show an account's balances and next nonce
    #[command(after_help = "Example:\n  paxledger account alice")]
    Account(AccountArgs),
    /// Show a transaction and its outcome
    #[command(
        after_help = "Example:\n  paxledger tx 3610cb5fc020ea9af12f3ab7e6fe3071df9cbcfde46fcbc94f55ca7ada740c2a"
    )]
    Tx(query::TransactionArgs),
    /// Show a block
    #[command(after_help = "Example:\n  paxledger block latest")]
    Block(query::BlockArgs),
    /// Show an asset and its supply
    #[command(after_help = "Example:\n  paxledger asset USD")]
    Asset(query::AssetArgs),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Status(target) => query::status(&target),
        Command::Account(args) => query::account(&args),
        Command::Tx(args) => query::transaction(&args),
        Command::Block(args) => query::block(&args),
        Command::Asset(args) => query::asset(&args),
    }
}
