//! A genesis file that is being written. It is checked by reading it as every node will.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_genesis::Genesis;
use paxledger_ledger::{AssetPolicy, Signers};
use serde::Serialize;

use super::profile::Profile;
use crate::cli::founders::card::{Card, Role};

const FORMAT: u32 = 1;

#[derive(Default, Serialize)]
pub struct Draft {
    format: u32,
    chain_id: String,
    genesis_time: String,
    /// Left out for version 1, so that the first release reads the file too.
    #[serde(skip_serializing_if = "Option::is_none")]
    rules_version: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent: Option<Hash>,
    pub validators: Vec<Node>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub observers: Vec<Node>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub admins: Option<Admins>,
    pub registrars: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub reserved_prefixes: Vec<ReservedPrefix>,
    pub assets: Vec<Asset>,
    pub accounts: Vec<Account>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub holds: Vec<Hold>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub parameters: BTreeMap<&'static str, u64>,
}

#[derive(Serialize)]
pub struct Node {
    pub name: String,
    pub key: PublicKey,
    pub addresses: Vec<String>,
    #[serde(skip)]
    pub source: String,
}

#[derive(Serialize)]
pub struct Admins {
    pub threshold: u32,
    pub accounts: Vec<String>,
}

#[derive(Clone, Serialize)]
pub struct Asset {
    pub code: String,
    pub decimals: u8,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub policy: AssetPolicy,
}

#[derive(Serialize, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReservedPrefix {
    pub prefix: String,
    pub registrar: String,
}

pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Serialize)]
pub struct Account {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    pub key: PublicKey,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub balances: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub frozen: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signers: Option<Signers>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile: Option<Box<Profile>>,
    #[serde(skip)]
    pub source: String,
}

#[derive(Serialize)]
pub struct Hold {
    pub id: Hash,
    pub from: String,
    pub to: String,
    pub asset: String,
    pub amount: String,
    pub lapses_at: u64,
}

impl Account {
    /// `source` is the card or the row that an error is to name.
    pub fn new(name: Option<String>, key: PublicKey, source: String) -> Self {
        Self {
            name,
            key,
            balances: BTreeMap::new(),
            frozen: Vec::new(),
            signers: None,
            profile: None,
            source,
        }
    }
}

impl Draft {
    pub fn new(chain_id: &str, genesis_time: String, rules_version: u32) -> Self {
        let rules_version = Some(rules_version).filter(|version| *version > 1);
        Self { format: FORMAT, chain_id: chain_id.to_owned(), genesis_time, rules_version, ..Self::default() }
    }

    pub fn add_node(&mut self, card: &Card, source: String) {
        let list = if card.role == Role::Validator { &mut self.validators } else { &mut self.observers };
        list.push(Node { name: card.name.clone(), key: card.key, addresses: card.addresses.clone(), source });
    }

    /// Returns the file's text, and the genesis that nodes will read from it.
    pub fn finish(&self) -> Result<(String, Genesis)> {
        let text = serde_json::to_string_pretty(self)?;
        let genesis =
            Genesis::from_bytes(text.as_bytes()).map_err(|error| match self.source(error.place()) {
                Some(source) => anyhow!("{source}: {}", error.cause()),
                None => error.into(),
            })?;
        Ok((text, genesis))
    }

    /// The flag, card or row from which a JSON path such as `accounts[2].key` came.
    fn source(&self, place: &str) -> Option<String> {
        let mut parts = place.split(['[', ']']);
        let (list, index) = (parts.next()?, parts.next().and_then(|index| index.parse::<usize>().ok()));
        Some(match list {
            "validators" => self.validators.get(index?)?.source.clone(),
            "observers" => self.observers.get(index?)?.source.clone(),
            "accounts" => self.accounts.get(index?)?.source.clone(),
            "assets" => format!("--asset {}", self.assets.get(index?)?.code),
            "reserved_prefixes" => format!("--reserve-prefix {}", self.reserved_prefixes.get(index?)?.prefix),
            "admins.accounts" => "--admin".to_owned(),
            "admins.threshold" => "--threshold".to_owned(),
            "registrars" => "--registrar".to_owned(),
            "chain_id" => "--chain-id".to_owned(),
            "genesis_time" => "--time".to_owned(),
            _ => return None,
        })
    }
}
