//! The command line. Results go to stdout; logs, progress and errors go to stderr.

mod actor;
mod anchors;
mod audit;
mod backup;
mod bench;
mod card;
mod devnet;
mod doctor;
mod genesis;
mod holds;
mod issuing;
mod joint;
mod keys;
mod logging;
mod manual;
#[cfg(test)]
mod manual_tests;
mod members;
mod node;
mod opening;
mod outbox;
mod output;
mod paper;
mod pay;
mod proofs;
mod proposals;
mod query;
mod repair;
mod restore;
mod sending;
mod signals;
mod signed_file;
mod stored_chain;
mod swaps;
mod target;
mod transfer;
mod verify;
mod words;

use std::process::ExitCode;

use anyhow::Result;
use clap::{FromArgMatches, Parser, Subcommand};

use self::logging::LogFormat;
use self::output::printable;
use self::target::Target;

/// A permissioned ledger whose transfers are final in three message delays.
#[derive(Parser)]
#[command(name = "paxledger", version, after_help = "Example:\n  paxledger devnet")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a network of validators on this machine, to try things out
    #[command(after_help = "Example:\n  paxledger devnet --validators 4 --dir devnet")]
    Devnet(devnet::Args),
    /// Run a validator or an observer
    #[command(after_help = "Example:\n  paxledger node --genesis genesis.json --key v0.key --data data")]
    Node(node::Args),
    /// Make a key file, or show its public key
    #[command(subcommand)]
    Key(keys::Command),
    /// Make a founding member's keys, and the public card that it sends to the others
    #[command(after_help = "Example:\n  paxledger card north --address north.example.org:7100")]
    Card(card::Args),
    /// Build a genesis file, check one, or export a successor's
    #[command(subcommand)]
    Genesis(genesis::Command),
    /// Check a node's set-up and its peers, and say what to mend. It takes the settings of `node`
    #[command(
        after_help = "Examples:\n  paxledger doctor --genesis genesis.json --key v0.key --data data\n  paxledger doctor --config node.toml"
    )]
    Doctor(doctor::Args),
    /// Sign and send a transfer, and wait until it is final
    #[command(
        after_help = "Example:\n  paxledger transfer --key alice.key --to bob --amount 10.50 --asset USD"
    )]
    Transfer(transfer::Args),
    /// Send what `transfer --out` has signed. Sending it again never pays twice
    #[command(after_help = "Example:\n  paxledger send rent.json")]
    Send(signed_file::Args),
    /// Pay each row of a CSV file once, however often the command is run
    #[command(after_help = "Example:\n  paxledger pay payroll.csv --key treasury.key --run 2027-01")]
    Pay(pay::Args),
    /// Save a proof of a transaction or an account, or check one with no node
    #[command(subcommand)]
    Proof(proofs::Command),
    /// Replace a transaction that still waits, or fill a gap in your nonces
    #[command(
        after_help = "Examples:\n  paxledger cancel ID --key alice.key\n  paxledger cancel --nonce 7 --key alice.key"
    )]
    Cancel(transfer::CancelArgs),
    /// Set an amount aside, and later pay it or give it back
    #[command(subcommand)]
    Hold(holds::Command),
    /// Exchange assets, so that all legs happen or none
    #[command(subcommand)]
    Swap(swaps::Command),
    /// Open an account that spends by m of n keys, or replace its keys
    #[command(subcommand)]
    Joint(joint::Command),
    /// Sign and send what a command has written with --joint
    #[command(subcommand)]
    Order(paper::Command),
    /// Record a file's hash, or check a file against the ledger
    #[command(
        after_help = "Examples:\n  paxledger anchor contract.pdf --key alice.key\n  paxledger anchor contract.pdf --check"
    )]
    Anchor(anchors::Args),
    /// As a registrar, open an account, or a list of them
    #[command(
        after_help = "Examples:\n  paxledger open KEY --name carol --key treasury.key\n  paxledger open --file accounts.csv --key treasury.key"
    )]
    Open(opening::Args),
    #[command(flatten)]
    Issuing(issuing::Command),
    /// Change the admins, members, assets, roles or parameters
    #[command(subcommand)]
    Proposal(proposals::Command),
    /// Show where a node stands
    #[command(after_help = "Example:\n  paxledger status --rpc http://127.0.0.1:7200")]
    Status(Target),
    /// Show an account's balances and next nonce
    #[command(after_help = "Example:\n  paxledger account alice")]
    Account(query::AccountArgs),
    /// Show a transaction and its outcome
    #[command(
        after_help = "Example:\n  paxledger tx 3610cb5fc020ea9af12f3ab7e6fe3071df9cbcfde46fcbc94f55ca7ada740c2a"
    )]
    Tx(query::IdArgs),
    /// Show a block
    #[command(after_help = "Example:\n  paxledger block latest")]
    Block(query::BlockArgs),
    /// Show an asset and its supply
    #[command(after_help = "Example:\n  paxledger asset USD")]
    Asset(query::AssetArgs),
    /// Show the validators and observers, and how each is doing
    #[command(after_help = "Example:\n  paxledger validators")]
    Validators(Target),
    /// Show the admins, registrars and parameters
    #[command(after_help = "Example:\n  paxledger governance")]
    Governance(Target),
    /// Show the evidence against validators
    #[command(after_help = "Example:\n  paxledger evidence")]
    Evidence(Target),
    /// Replay a stopped node's chain, and check every signature, outcome and hash in it
    #[command(after_help = "Example:\n  paxledger verify --genesis genesis.json --data data")]
    Verify(verify::Args),
    /// Write a node's chain to one file, whether or not the node is running
    #[command(
        after_help = "Example:\n  paxledger backup --genesis genesis.json --data data --out monday.backup"
    )]
    Backup(backup::Args),
    /// Make a new data folder from a backup, checking every block in it
    #[command(
        after_help = "Example:\n  paxledger restore --genesis genesis.json --key v0.key --data data --backup monday.backup"
    )]
    Restore(restore::Args),
    /// Mend a stopped node's damaged data folder, keeping all in it that still holds
    #[command(after_help = "Example:\n  paxledger repair --genesis genesis.json --key v0.key --data data")]
    Repair(repair::Args),
    /// Measure throughput, latency and cost, on a network of its own or on given nodes
    #[command(
        after_help = "Examples:\n  paxledger bench\n  paxledger bench --delay-ms 50 --rate 100 --request-size 1 --baseline"
    )]
    Bench(bench::Args),
    /// Print the man page, in roff
    #[command(after_help = "Example:\n  paxledger man > paxledger.1")]
    Man,
    /// Print the script with which a shell completes commands and flags
    #[command(after_help = "Example:\n  paxledger completions bash > /etc/bash_completion.d/paxledger")]
    Completions { shell: clap_complete::Shell },
}

/// A mistake in the call itself, which ends with exit code 2.
#[derive(Debug)]
struct WrongCall(String);

impl std::fmt::Display for WrongCall {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for WrongCall {}

pub fn main() -> ExitCode {
    let parsed = Cli::from_arg_matches(&manual::command().get_matches());
    let command = parsed.unwrap_or_else(|error| error.exit()).command;
    let format = if let Command::Node(args) = &command { args.log_format() } else { LogFormat::Text };
    logging::start(format);
    match run(command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            match format {
                LogFormat::Json if tracing::enabled!(tracing::Level::ERROR) => tracing::error!("{cause:#}"),
                _ => eprintln!("error: {}", printable(&format!("{cause:#}"))),
            }
            ExitCode::from(if cause.is::<WrongCall>() { 2 } else { 1 })
        }
    }
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Devnet(args) => devnet::run(&args),
        Command::Node(args) => node::run(args),
        Command::Key(command) => keys::run(&command),
        Command::Card(args) => card::run(&args),
        Command::Genesis(command) => genesis::run(&command),
        Command::Doctor(args) => doctor::run(args),
        Command::Transfer(args) => transfer::run(&args),
        Command::Send(args) => signed_file::send(&args),
        Command::Pay(args) => pay::run(&args),
        Command::Proof(command) => proofs::run(&command),
        Command::Cancel(args) => transfer::cancel(&args),
        Command::Hold(command) => holds::run(&command),
        Command::Swap(command) => swaps::run(&command),
        Command::Joint(command) => joint::run(&command),
        Command::Order(command) => paper::run(&command),
        Command::Anchor(args) => anchors::run(&args),
        Command::Open(args) => opening::run(&args),
        Command::Issuing(command) => issuing::run(&command),
        Command::Proposal(command) => proposals::run(&command),
        Command::Asset(args) => query::asset(&args),
        Command::Validators(target) => members::validators(&target),
        Command::Governance(target) => members::governance(&target),
        Command::Evidence(target) => members::evidence(&target),
        Command::Status(target) => query::status(&target),
        Command::Account(args) => query::account(&args),
        Command::Tx(args) => query::transaction(&args),
        Command::Block(args) => query::block(&args),
        Command::Verify(args) => verify::run(&args),
        Command::Backup(args) => backup::run(&args),
        Command::Restore(args) => restore::run(&args),
        Command::Bench(args) => bench::run(&args),
        Command::Repair(args) => repair::run(&args),
        Command::Man => manual::man(),
        Command::Completions { shell } => manual::completions(shell),
    }
}
