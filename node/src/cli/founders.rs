//! Commands for the members who start a ledger, or the successor of one.

mod card;
pub(super) mod genesis;

use anyhow::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a founding member's keys, and the public card that it sends to the others
    #[command(after_help = "Example:\n  paxledger card north --address north.example.org:7100")]
    Card(card::Args),
    /// Build a genesis file, check one, or export a stopped chain's state as a new one
    #[command(subcommand)]
    Genesis(genesis::Command),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Card(args) => card::run(&args),
        Command::Genesis(command) => genesis::run(&command),
    }
}
