//! Commands for account holders: keys, payments, and the other transactions that any account may send.

mod anchors;
mod appointment;
mod holds;
mod joint;
mod keys;
mod pay;
mod recovery;
mod rotation;
mod send;
mod swaps;
mod transfer;

use anyhow::Result;

use crate::cli::common::partly_signed;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a key file, show its public key, or replace an account's key
    #[command(subcommand)]
    Key(keys::Command),
    /// Name an account that may replace your key, or replace a lost key as that account
    #[command(subcommand)]
    Recovery(recovery::Command),
    /// Sign and send a transfer, and wait until it is final
    #[command(
        after_help = "Example:\n  paxledger transfer --key alice.key --to bob --amount 10.50 --asset USD"
    )]
    Transfer(transfer::Args),
    /// Send what `transfer --out` has signed. Sending it again never pays twice
    #[command(after_help = "Example:\n  paxledger send rent.json")]
    Send(send::Args),
    /// Pay each row of a CSV file once, however often the command is run
    #[command(after_help = "Example:\n  paxledger pay payroll.csv --key treasury.key --run 2027-01")]
    Pay(pay::Args),
    /// Cancel a pending transaction, or fill a gap in your nonces
    #[command(
        after_help = "Examples:\n  paxledger cancel ID --key alice.key\n  paxledger cancel --nonce 7 --key alice.key"
    )]
    Cancel(transfer::CancelArgs),
    /// Set an amount aside for a recipient, and later pay it or give it back
    #[command(subcommand)]
    Hold(holds::Command),
    /// Exchange assets, so that all the payments happen or none does
    #[command(subcommand)]
    Swap(swaps::Command),
    /// Open a joint account, which spends when m of its n keys sign, or replace its keys
    #[command(subcommand)]
    Joint(joint::Command),
    /// Sign and send a joint account's order, which another command has written with --joint
    #[command(subcommand)]
    Order(partly_signed::Command),
    /// Record a file's hash, or check a file against the ledger
    #[command(
        after_help = "Examples:\n  paxledger anchor contract.pdf --key alice.key\n  paxledger anchor contract.pdf --check"
    )]
    Anchor(anchors::Args),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Key(command) => keys::run(&command),
        Command::Recovery(command) => recovery::run(&command),
        Command::Transfer(args) => transfer::run(&args),
        Command::Send(args) => send::run(&args),
        Command::Pay(args) => pay::run(&args),
        Command::Cancel(args) => transfer::cancel(&args),
        Command::Hold(command) => holds::run(&command),
        Command::Swap(command) => swaps::run(&command),
        Command::Joint(command) => joint::run(&command),
        Command::Order(command) => partly_signed::run(&command),
        Command::Anchor(args) => anchors::run(&args),
    }
}
