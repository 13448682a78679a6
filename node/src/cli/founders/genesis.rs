//! `genesis`: building the file, checking it, and making a successor's.

mod balances;
mod check;
mod draft;
mod export;
mod new;
mod profile;
mod successor;
mod summary;
pub mod warnings;

use anyhow::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Build a genesis file from the members' cards, the assets and the opening balances
    #[command(
        after_help = "Example:\n  paxledger genesis new north.card east.card south.card west.card --chain-id harbour --asset USD,2,north --balances balances.csv"
    )]
    New(Box<new::Args>),
    /// Print the genesis hash, or say what is wrong and where. A summary and warnings go to stderr
    #[command(after_help = "Example:\n  paxledger genesis check genesis.json --card north.card")]
    Check(check::Args),
    /// Turn a stopped node's last certified state into the genesis file of a successor chain
    #[command(
        after_help = "Example:\n  paxledger genesis export --genesis genesis.json --data data --chain-id harbour-2 --without south --without west --out genesis-2.json"
    )]
    Export(export::Args),
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::New(args) => new::run(args),
        Command::Check(args) => check::run(args),
        Command::Export(args) => export::run(args),
    }
}
