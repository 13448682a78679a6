//! Commands for an asset's issuer, and for registrars, who open and rename accounts.

mod approvals;
mod issuing;
mod opening;
mod renaming;
mod seizing;

use anyhow::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    #[command(flatten)]
    Issuing(issuing::Command),
    /// Take an asset that you issue from an account, frozen or not, if the asset's policy allows it
    #[command(
        after_help = "Example:\n  paxledger seize bob --to court --amount 500 --asset USD --key treasury.key"
    )]
    Seize(seizing::Args),
    /// Say who may receive an asset that you issue, if its policy limits its holders
    #[command(subcommand)]
    Holder(approvals::Command),
    /// Open an account, or a list of them. Only a registrar may
    #[command(
        after_help = "Examples:\n  paxledger open KEY --name carol --key treasury.key\n  paxledger open --file accounts.csv --key treasury.key\n  paxledger open --name north/c1 --custodian north --key north.key"
    )]
    Open(opening::Args),
    /// Give an account that you have opened another name. Nobody else ever gets the old one
    #[command(after_help = "Example:\n  paxledger rename north/c300 north/c3000 --key north.key")]
    Rename(renaming::Args),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Issuing(command) => issuing::run(&command),
        Command::Seize(args) => seizing::run(&args),
        Command::Holder(command) => approvals::run(&command),
        Command::Open(args) => opening::run(&args),
        Command::Rename(args) => renaming::run(&args),
    }
}
