//! `genesis check`: validates a genesis file, compares it with members' cards, and prints its hash.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use paxledger_genesis::Genesis;

use super::summary::Summary;
use crate::address::host_and_port;
use crate::cli::common::output::api_name;
use crate::cli::founders::card::{Card, Role};
use crate::files::parse_genesis;

#[derive(clap::Args)]
pub struct Args {
    /// The genesis file
    file: PathBuf,
    /// Your own copy of your card. The check fails unless the genesis file lists that node and account; may be repeated
    #[arg(long, value_name = "FILE")]
    card: Vec<PathBuf>,
    /// Print the hash, the summary and the warnings as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Args { file, card, json }: &Args) -> Result<()> {
    let genesis = parse_genesis(file)?;
    let mut summary = Summary::of(&genesis);
    for path in card {
        let card = Card::read(path)?;
        require_member(&genesis, &card).with_context(|| {
            format!("do not use {}, which does not match the card {}", file.display(), path.display())
        })?;
        if !genesis.addresses(&card.key).iter().map(host_and_port).eq(card.addresses.iter().cloned()) {
            summary.warnings.push(format!("{} has other addresses here than on its card", card.name));
        }
        summary.matching_cards.push(card.name);
    }
    summary.show(*json)
}

fn require_member(genesis: &Genesis, Card { name, role, key, account_key, .. }: &Card) -> Result<()> {
    let nodes = match role {
        Role::Validator => genesis.block().validators().members(),
        Role::Observer => &genesis.registry().observers,
    };
    ensure!(
        nodes.iter().any(|node| node.name == *name && node.key == *key),
        "it has no {} named {name:?} with the key {key}",
        api_name(role)
    );
    ensure!(
        genesis.block().state.key_of(name) == Some(*account_key),
        "it has no account named {name:?} with the key {account_key}"
    );
    Ok(())
}
