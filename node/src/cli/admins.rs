//! Commands for the ledger's admins.

mod members;
mod proposals;

use anyhow::Result;

use crate::cli::common::target::Target;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Propose and approve changes to the admins, nodes, assets, roles, accounts, parameters or rules
    #[command(subcommand)]
    Proposal(Box<proposals::Command>),
    /// Show the admins, registrars, reserved prefixes and parameters
    #[command(after_help = "Example:\n  paxledger governance")]
    Governance(Target),
    /// Show the validators and observers, and whether each is connected and caught up
    #[command(after_help = "Example:\n  paxledger validators")]
    Validators(Target),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Proposal(command) => proposals::run(&command),
        Command::Governance(target) => members::governance(&target),
        Command::Validators(target) => members::validators(&target),
    }
}
