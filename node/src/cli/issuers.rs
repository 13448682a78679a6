//! Commands for an asset's issuer, and for registrars, who open accounts.

mod issuing;
mod opening;

use anyhow::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    #[command(flatten)]
    Issuing(issuing::Command),
    /// Open an account, or a list of them. Only a registrar may
    #[command(
        after_help = "Examples:\n  paxledger open KEY --name carol --key treasury.key\n  paxledger open --file accounts.csv --key treasury.key"
    )]
    Open(opening::Args),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Issuing(command) => issuing::run(&command),
        Command::Open(args) => opening::run(&args),
    }
}
