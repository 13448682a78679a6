//! Commands for whoever runs a node.

mod backup;
mod backup_inputs;
mod clear;
mod doctor;
mod genesis_cache;
mod init;
mod node;
mod repair;
mod restore;

use anyhow::Result;

use crate::cli::common::logging::LogFormat;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make the data folder for a node key that has never run. Never use it after losing a disk
    #[command(after_help = "Example:\n  paxledger init --genesis genesis.json --key v0.key --data data")]
    Init(init::Args),
    /// Run a validator or an observer
    #[command(after_help = "Example:\n  paxledger node --genesis genesis.json --key v0.key --data data")]
    Node(node::Args),
    /// Check a node's set-up and its peers, and say what to fix. It takes the settings of `node`
    #[command(
        after_help = "Examples:\n  paxledger doctor --genesis genesis.json --key v0.key --data data\n  paxledger doctor --config node.toml"
    )]
    Doctor(doctor::Args),
    /// Write a node's chain, or its blocks since an earlier backup, whether or not the node is running
    #[command(
        after_help = "Examples:\n  paxledger backup --genesis genesis.json --data data --out monday.backup\n  paxledger backup --genesis genesis.json --data data --after monday.backup --out tuesday.backup\n  paxledger backup --genesis genesis.json --data data --out - > monday.backup"
    )]
    Backup(backup::Args),
    /// Make a new data folder from a backup and its increments, checking every block
    #[command(
        after_help = "Example:\n  paxledger restore --genesis genesis.json --key v0.key --data data --backup monday.backup tuesday.backup"
    )]
    Restore(restore::Args),
    /// Rebuild a stopped node's damaged data folder, keeping everything that is intact
    #[command(after_help = "Example:\n  paxledger repair --genesis genesis.json --key v0.key --data data")]
    Repair(repair::Args),
    /// Make a running node drop the transactions that wait for a missing earlier nonce
    #[command(
        after_help = "Examples:\n  paxledger clear --data data\n  paxledger clear --data data --sender alice"
    )]
    Clear(clear::Args),
}

impl Command {
    /// The log format that `node` is set to. `None` for every other command.
    pub fn node_log_format(&self) -> Option<LogFormat> {
        if let Self::Node(args) = self { Some(args.log_format()) } else { None }
    }
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Init(args) => init::run(&args),
        Command::Node(args) => node::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::Backup(args) => backup::run(&args),
        Command::Restore(args) => restore::run(&args),
        Command::Repair(args) => repair::run(&args),
        Command::Clear(args) => clear::run(args),
    }
}
