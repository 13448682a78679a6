//! The command line. Results go to stdout; logs, progress and errors go to stderr.
//!
//! Commands are grouped by who runs them. Each group is a module with a `Command` enum, and a section of
//! `paxledger --help`. To add a command, add a variant to its group's enum and a line to `docs/cli.md`.

mod admins;
mod auditors;
mod common;
mod founders;
mod help;
mod holders;
mod issuers;
mod manual;
mod operators;
mod readers;
#[cfg(test)]
mod tests;
mod trying;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use self::common::logging::{self, LogFormat};
use self::common::output::printable;
use self::common::usage_error::UsageError;
use self::help::Group;

/// A permissioned ledger whose transfers are final in three message delays.
#[derive(Parser)]
#[command(name = "paxledger", version, after_help = "Example:\n  paxledger devnet")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Trying(trying::Command),
    #[command(flatten)]
    Holders(holders::Command),
    #[command(flatten)]
    Readers(readers::Command),
    #[command(flatten)]
    Issuers(issuers::Command),
    #[command(flatten)]
    Admins(admins::Command),
    #[command(flatten)]
    Founders(founders::Command),
    #[command(flatten)]
    Operators(operators::Command),
    #[command(flatten)]
    Auditors(auditors::Command),
    /// Print the man page, in roff
    #[command(after_help = "Example:\n  paxledger man > paxledger.1")]
    Man,
    /// Print the script with which a shell completes commands and flags
    #[command(after_help = "Example:\n  paxledger completions bash > /etc/bash_completion.d/paxledger")]
    Completions {
        /// The shell to print it for
        shell: clap_complete::Shell,
    },
}

/// The whole command line, from which parsing, the help, the man page and the completions all come.
fn definition() -> clap::Command {
    let groups = [
        Group::of::<trying::Command>("Trying it out"),
        Group::of::<holders::Command>("Account holders"),
        Group::of::<readers::Command>("Anyone who reads the ledger"),
        Group::of::<issuers::Command>("Issuers and registrars"),
        Group::of::<admins::Command>("Admins"),
        Group::of::<founders::Command>("Founders of a ledger"),
        Group::of::<operators::Command>("Node operators"),
        Group::of::<auditors::Command>("Auditors"),
    ];
    help::with_groups(help::with_examples_of_subcommands(Cli::command()), &groups)
}

pub fn main() -> ExitCode {
    let parsed = Cli::from_arg_matches(&definition().get_matches());
    let command = parsed.unwrap_or_else(|error| error.exit()).command;
    let node_format =
        if let Command::Operators(command) = &command { command.node_log_format() } else { None };
    let format = node_format.unwrap_or_default();
    let queue = logging::start(format, node_format.is_some());
    let result = run(command);
    let is_logged = format == LogFormat::Json && tracing::enabled!(tracing::Level::ERROR);
    if let Some(cause) = result.as_ref().err().filter(|_| is_logged) {
        tracing::error!("{cause:#}");
    }
    // The log's last lines go out before the error.
    drop(queue);
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            if !is_logged {
                eprintln!("error: {}", printable(&format!("{cause:#}")));
            }
            ExitCode::from(if cause.is::<UsageError>() { 2 } else { 1 })
        }
    }
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Trying(command) => trying::run(command),
        Command::Holders(command) => holders::run(command),
        Command::Readers(command) => readers::run(command),
        Command::Issuers(command) => issuers::run(command),
        Command::Admins(command) => admins::run(command),
        Command::Founders(command) => founders::run(command),
        Command::Operators(command) => operators::run(command),
        Command::Auditors(command) => auditors::run(command),
        Command::Man => manual::man(definition()),
        Command::Completions { shell } => manual::completions(shell, definition()),
    }
}
