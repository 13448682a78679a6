//! `key`: makes a key file, prints its public key, or replaces an account's key.

use std::path::PathBuf;

use anyhow::Result;
use paxledger_crypto::Signer;
use serde_json::json;

use super::{appointment, rotation};
use crate::cli::common::output::{print, print_json};
use crate::files::{create_key, read_key};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a key file and print its public key. It never overwrites a file
    #[command(after_help = "Example:\n  paxledger key new alice.key")]
    New(Args),
    /// Print a key file's public key
    #[command(after_help = "Example:\n  paxledger key show alice.key")]
    Show(Args),
    /// Replace an account's key. The account keeps its id, name, money, roles and history
    #[command(after_help = "Example:\n  paxledger key rotate --key alice.key --new-key alice-2.key")]
    Rotate(Box<rotation::Args>),
    /// Have a new key agree to act for an account, for a `key rotate` or `recovery start` on another machine
    #[command(
        after_help = "Example:\n  paxledger key appoint alice-2.key --account alice --out alice-2.json"
    )]
    Appoint(Box<appointment::Args>),
}

#[derive(clap::Args)]
pub struct Args {
    /// The key file
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(command: &Command) -> Result<()> {
    let (key, json) = match command {
        Command::New(Args { file, json }) => (create_key(file)?.public_key(), json),
        Command::Show(Args { file, json }) => (read_key(file)?.public_key(), json),
        Command::Rotate(args) => return rotation::run(args),
        Command::Appoint(args) => return appointment::run(args),
    };
    if *json { print_json(&json!({ "key": key })) } else { print(key) }
}
