//! `clear`: makes a running node drop the transactions that wait for a missing earlier nonce.

use std::path::PathBuf;

use anyhow::{Context, Error, Result};
use serde_json::json;

use crate::cli::common::output::{print_fields, print_json, print_stderr};

#[derive(clap::Args)]
pub struct Args {
    /// The running node's data folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Drop only this account's transactions; a name or a key [default: all accounts]
    #[arg(long, value_name = "ACCOUNT")]
    sender: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Args { data, sender, json }: Args) -> Result<()> {
    let answer = paxledger_runtime::operator::clear_gapped(&data, sender).with_context(|| {
        format!("no node answers in {}; it must be running, and you must own that folder", data.display())
    })?;
    let cleared = answer.map_err(Error::msg)?;
    if json {
        return print_json(&json!({ "cleared": cleared }));
    }
    print_fields(&[("cleared", cleared.to_string())])?;
    if cleared > 0 {
        print_stderr(
            "They are not cancelled: each can still run, if another node has it or it is sent again.",
        );
    }
    Ok(())
}
