//! The file's JSON, before any check of its meaning. It is read into structs, since `serde_json::Value` would hide
//! a repeated field.

use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{AssetPolicy, Signers};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::GenesisError;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a genesis object")]
pub(crate) struct File {
    pub format: Option<u32>,
    pub chain_id: String,
    pub genesis_time: String,
    pub rules_version: Option<u32>,
    /// The last block of the chain that this one succeeds.
    pub parent: Option<Hash>,
    pub validators: Vec<Node>,
    #[serde(default)]
    pub observers: Vec<Node>,
    pub admins: Option<Admins>,
    #[serde(default)]
    pub registrars: Vec<String>,
    #[serde(default)]
    pub reserved_prefixes: Vec<ReservedPrefix>,
    pub assets: Vec<Asset>,
    pub accounts: Vec<Account>,
    #[serde(default)]
    pub holds: Vec<Hold>,
    #[serde(default)]
    pub parameters: Parameters,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a name and a key")]
pub(crate) struct Node {
    pub name: String,
    pub key: PublicKey,
    #[serde(default)]
    pub addresses: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a threshold and accounts")]
pub(crate) struct Admins {
    pub threshold: u32,
    pub accounts: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a code and decimals")]
pub(crate) struct Asset {
    pub code: String,
    pub decimals: u8,
    pub issuer: Option<String>,
    #[serde(default)]
    pub policy: AssetPolicy,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a prefix and a registrar")]
pub(crate) struct ReservedPrefix {
    pub prefix: String,
    pub registrar: String,
}

/// A file may list millions, so it is kept small.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a key")]
pub(crate) struct Account {
    pub name: Option<Arc<str>>,
    pub key: PublicKey,
    #[serde(default)]
    pub balances: Balances,
    #[serde(default)]
    pub frozen: Box<[String]>,
    pub signers: Option<Box<Signers>>,
    pub profile: Option<Box<Profile>>,
}

/// An account's settings under version 2 of the rules.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a profile object")]
pub(crate) struct Profile {
    pub signing_key: Option<PublicKey>,
    pub former_keys: Box<[PublicKey]>,
    pub custodian: Option<String>,
    pub opened_by: Option<String>,
    pub recovery: Option<Box<Recovery>>,
    pub suspended: bool,
    pub former_names: Box<[String]>,
    pub approved_for: Box<[String]>,
    pub may_receive: Box<[String]>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with an account and a delay")]
pub(crate) struct Recovery {
    pub account: String,
    pub delay_ms: u64,
}

impl Account {
    /// Whether its key is only an id, which may be a hash.
    pub fn is_run_by_others(&self) -> bool {
        self.signers.is_some()
            || self
                .profile
                .as_ref()
                .is_some_and(|profile| profile.signing_key.is_some() || profile.custodian.is_some())
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a hold object")]
pub(crate) struct Hold {
    pub id: Hash,
    pub from: String,
    pub to: String,
    pub asset: String,
    pub amount: Amount,
    pub lapses_at: u64,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object of parameters")]
pub(crate) struct Parameters {
    pub block_interval_ms: Option<u64>,
    pub min_block_gap_ms: Option<u64>,
    pub view_timeout_ms: Option<u64>,
    pub lane_window_bytes: Option<u64>,
}

/// An amount's text, from a JSON string or number. A number keeps its exact digits, and never passes through a
/// float.
pub(crate) struct Amount(pub String);

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let raw = Box::<RawValue>::deserialize(deserializer)?;
        Ok(Self(serde_json::from_str(raw.get()).unwrap_or_else(|_| raw.get().to_owned())))
    }
}

/// Each asset code and its amount's text, in one allocation. A list, since a map would hide a repeated code.
#[derive(Default)]
pub(crate) struct Balances(Box<[u8]>);

/// Ends each text in [`Balances`]. UTF-8 never has this byte.
const END: u8 = 0xff;

impl Balances {
    pub fn of(balances: impl Iterator<Item = [impl AsRef<str>; 2]>) -> Self {
        let mut bytes = Vec::with_capacity(64);
        for text in balances.flatten() {
            bytes.extend(text.as_ref().as_bytes());
            bytes.push(END);
        }
        Self(bytes.as_slice().into())
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        let mut texts =
            self.0.split(|byte| *byte == END).map(|text| str::from_utf8(text).expect("it was a str"));
        std::iter::from_fn(move || texts.next().zip(texts.next()))
    }
}

impl<'de> Deserialize<'de> for Balances {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> serde::de::Visitor<'de> for Balances {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an object such as {\"USD\": \"10.50\"}")
    }

    fn visit_map<A: serde::de::MapAccess<'de>>(self, mut map: A) -> Result<Self, A::Error> {
        let mut balances = Vec::new();
        while let Some((code, Amount(amount))) = map.next_entry::<String, _>()? {
            balances.push([code, amount]);
        }
        Ok(Self::of(balances.into_iter()))
    }
}

impl File {
    pub fn parse(text: &str) -> Result<Self, GenesisError> {
        let mut json = serde_json::Deserializer::from_str(text);
        let file =
            serde_path_to_error::deserialize(&mut json).map_err(|error| match error.path().to_string() {
                top if top == "." || top == "?" => GenesisError::at("top level", error.inner()),
                place => GenesisError::at(place, error.inner()),
            })?;
        json.end().map_err(|cause| GenesisError::at("top level", cause))?;
        Ok(file)
    }
}
