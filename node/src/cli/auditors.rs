//! Commands for auditors, who check the ledger without trusting any one node.

mod evidence;
mod proofs;
mod verify;

use anyhow::Result;

use crate::cli::common::target::Target;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Replay a stopped node's chain, and check every signature, outcome and hash in it
    #[command(after_help = "Example:\n  paxledger verify --genesis genesis.json --data data")]
    Verify(verify::Args),
    /// Save a proof of a transaction or an account, or check one with no node
    #[command(subcommand)]
    Proof(proofs::Command),
    /// Show the validators that are proven to have signed conflicting messages
    #[command(after_help = "Example:\n  paxledger evidence")]
    Evidence(Target),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Verify(args) => verify::run(&args),
        Command::Proof(command) => proofs::run(&command),
        Command::Evidence(target) => evidence::run(&target),
    }
}
