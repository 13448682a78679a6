//! `key`: makes a key file, or prints its public key.

use std::path::PathBuf;

use anyhow::Result;
use paxledger_crypto::Signer;
use serde_json::json;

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
    };
    if *json { print_json(&json!({ "key": key })) } else { print(key) }
}
