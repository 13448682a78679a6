//! Commands for anyone who reads the ledger. They need no key.

mod accounts;
mod assets;
mod query;
mod references;
mod state;
mod statement;

use anyhow::Result;

use crate::cli::common::args::AccountArgs;
use crate::cli::common::target::Target;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show a node's chain, height, peers and readiness
    #[command(after_help = "Example:\n  paxledger status --rpc http://127.0.0.1:7200")]
    Status(Target),
    /// Show an account's balances and next nonce, and who controls it
    #[command(after_help = "Example:\n  paxledger account alice")]
    Account(AccountArgs),
    /// List the accounts, or those that one registrar has opened
    #[command(after_help = "Example:\n  paxledger accounts --opened-by north")]
    Accounts(accounts::ListArgs),
    /// Show the payment that an account has made with a reference, or those that it has received
    #[command(
        after_help = "Examples:\n  paxledger reference alice INV-7\n  paxledger reference bob INV-7 --incoming"
    )]
    Reference(references::Args),
    /// Write an account's statement, as CSV or ISO 20022 XML
    #[command(
        after_help = "Example:\n  paxledger statement alice --asset USD --from 2027-01-01 --to 2027-01-31"
    )]
    Statement(statement::Args),
    /// Show a transaction and its outcome
    #[command(
        after_help = "Example:\n  paxledger tx 3610cb5fc020ea9af12f3ab7e6fe3071df9cbcfde46fcbc94f55ca7ada740c2a"
    )]
    Tx(query::TransactionArgs),
    /// Show a block
    #[command(after_help = "Example:\n  paxledger block latest")]
    Block(query::BlockArgs),
    /// Show an asset, its supply and its policy
    #[command(after_help = "Example:\n  paxledger asset USD")]
    Asset(assets::Args),
    /// Show all assets
    #[command(after_help = "Example:\n  paxledger assets")]
    Assets(Target),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Status(target) => query::status(&target),
        Command::Account(args) => accounts::show(&args),
        Command::Accounts(args) => accounts::list(&args),
        Command::Reference(args) => references::run(&args),
        Command::Statement(args) => statement::run(&args),
        Command::Tx(args) => query::transaction(&args),
        Command::Block(args) => query::block(&args),
        Command::Asset(args) => assets::show(&args),
        Command::Assets(target) => assets::list(&target),
    }
}
