//! `card`, and the file that it writes: a founding member's name, addresses and public keys, from which the
//! genesis file is built.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use paxledger_crypto::{PublicKey, Signer};
use paxledger_genesis::{Multiaddr, parse_address};
use paxledger_ledger::check_name;
use paxledger_ledger::limits::MAX_NAME_BYTES;
use serde::{Deserialize, Serialize};

use crate::address::{host_and_port, is_dialable};
use crate::cli::common::output::{print_fields, print_json};
use crate::files::{NewFile, read_or_create_key, read_text};
use crate::spelling::{normalized, with_suggestion};

const FORMAT: u32 = 1;

#[derive(clap::Args)]
pub struct Args {
    /// The member's name, which its node and its account get
    #[arg(value_parser = parse_name)]
    name: String,
    /// Where the other members reach its node; may be repeated
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_dialable, required_unless_present = "observer")]
    address: Vec<Multiaddr>,
    /// Its node follows the chain and does not vote
    #[arg(long)]
    observer: bool,
    /// Where to write NAME.card, NAME-node.key and NAME.key. Key files that exist already are reused
    #[arg(long, default_value = ".")]
    dir: PathBuf,
    /// Print the card as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a card object")]
pub struct Card {
    format: u32,
    pub name: String,
    pub role: Role,
    /// The node's key.
    pub key: PublicKey,
    pub addresses: Vec<String>,
    /// The key of the member's account. It is separate, so that the key on the server can neither move money nor
    /// approve a change.
    pub account_key: PublicKey,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Validator,
    Observer,
}

fn parse_name(text: &str) -> Result<String, String> {
    let name = normalized(text);
    check_name(&name, MAX_NAME_BYTES)?;
    if name.contains('/') {
        Err("it names files too, so it cannot have a slash".to_owned())
    } else {
        Ok(name)
    }
}

fn parse_dialable(text: &str) -> Result<Multiaddr> {
    let address = parse_address(text)?;
    ensure!(is_dialable(&address), "nobody can dial {text:?}; give the host and port that the others see");
    Ok(address)
}

pub fn run(Args { name, address, observer, dir, json }: &Args) -> Result<()> {
    std::fs::create_dir_all(dir).with_context(|| format!("cannot make {}", dir.display()))?;
    let [path, node_path, account_path] = [".card", "-node.key", ".key"].map(|end| {
        let path = dir.join(format!("{name}{end}"));
        path.strip_prefix(".").unwrap_or(&path).to_owned()
    });
    let file = NewFile::begin(&path)?;
    let card = Card {
        format: FORMAT,
        name: name.clone(),
        role: if *observer { Role::Observer } else { Role::Validator },
        key: read_or_create_key(&node_path)?.public_key(),
        addresses: address.iter().map(host_and_port).collect(),
        account_key: read_or_create_key(&account_path)?.public_key(),
    };
    file.publish(&serde_json::to_string_pretty(&card)?)?;
    if *json {
        return print_json(&card);
    }
    print_fields(&[
        ("card", format!("{} is public: send it to whoever builds the genesis file", path.display())),
        ("node key", format!("{} is secret: keep it on the server", node_path.display())),
        ("account key", format!("{} is secret: keep it off the server", account_path.display())),
    ])
}

impl Card {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&read_text(path, "the card")?)
            .with_context(|| format!("the card {} is wrong", path.display()))
    }

    fn parse(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }
        ensure!(!text.contains("PRIVATE KEY-----"), "it is a secret key, which must stay with its owner");
        if let Ok(Versioned { format }) = serde_json::from_str(text)
            && format != FORMAT
        {
            bail!("it has format {format}, and this release reads format {FORMAT}");
        }
        let mut json = serde_json::Deserializer::from_str(text);
        let mut card: Self =
            serde_path_to_error::deserialize(&mut json).map_err(|cause| anyhow!(with_suggestion(cause)))?;
        json.end()?;
        card.name = normalized(&card.name);
        check_name(&card.name, MAX_NAME_BYTES).map_err(|cause| anyhow!("name: {cause}"))?;
        for address in &mut card.addresses {
            *address = host_and_port(&parse_dialable(address).context("addresses")?);
        }
        Ok(card)
    }
}
