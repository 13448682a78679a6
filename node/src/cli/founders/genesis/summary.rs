//! The summary of a genesis file, which each member reads before it starts a node.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_genesis::Genesis;
use paxledger_ledger::{BaseUnits, Member, State, format_amount};
use serde::Serialize;

use super::successor::{label, parameters};
use super::warnings::warnings;
use crate::address::host_and_port;
use crate::cli::common::output::{Fields, print, print_fields_stderr, print_json, print_stderr};
use crate::cli::common::resolver::time;

#[derive(Serialize)]
pub struct Summary {
    genesis_hash: Hash,
    chain_id: String,
    genesis_time: String,
    rules_version: u32,
    parent: Option<Hash>,
    validators: Vec<Node>,
    observers: Vec<Node>,
    quorum: usize,
    tolerated_faults: usize,
    admins: Vec<String>,
    threshold: u32,
    registrars: Vec<String>,
    assets: Vec<Asset>,
    accounts: usize,
    joint_accounts: usize,
    parameters: BTreeMap<&'static str, u64>,
    pub matching_cards: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Serialize)]
struct Node {
    name: String,
    key: PublicKey,
    addresses: Vec<String>,
}

#[derive(Serialize)]
struct Asset {
    code: String,
    decimals: u8,
    issuer: Option<String>,
    supply: BaseUnits,
    held: BaseUnits,
    holders: usize,
    frozen_accounts: u64,
}

impl Summary {
    pub fn of(genesis: &Genesis) -> Self {
        let (block, registry) = (genesis.block(), genesis.registry());
        let (state, set) = (&block.state, block.validators());
        let node = |Member { name, key }: &Member| Node {
            name: name.clone(),
            key: *key,
            addresses: genesis.addresses(key).iter().map(host_and_port).collect(),
        };
        let labels = |keys: &BTreeSet<PublicKey>| {
            Vec::from_iter(BTreeSet::from_iter(keys.iter().map(|key| label(state, key))))
        };
        Self {
            genesis_hash: genesis.hash(),
            chain_id: registry.chain_id.clone(),
            genesis_time: time(block.header.time_ms),
            rules_version: block.next_rules().version(),
            parent: Some(block.header.parent).filter(|parent| *parent != Hash::ZERO),
            validators: set.members().iter().map(node).collect(),
            observers: registry.observers.iter().map(node).collect(),
            quorum: set.quorum(),
            tolerated_faults: set.tolerated_faults(),
            admins: labels(&registry.admins.accounts),
            threshold: registry.admins.threshold,
            registrars: labels(&registry.registrars),
            assets: assets(state),
            accounts: state.account_count(),
            joint_accounts: state.accounts().filter(|(_, account)| account.signers().is_some()).count(),
            parameters: parameters(set.parameters),
            matching_cards: Vec::new(),
            warnings: warnings(genesis),
        }
    }

    /// Without `as_json`, stdout gets only the hash, for scripts, and the summary goes to stderr.
    pub fn show(&self, as_json: bool) -> Result<()> {
        if as_json {
            return print_json(self);
        }
        self.print_stderr();
        print(self.genesis_hash)
    }

    pub fn print_stderr(&self) {
        print_fields_stderr(&self.to_fields());
        self.warnings.iter().for_each(|warning| print_stderr(&format!("warning: {warning}")));
    }

    fn to_fields(&self) -> Fields {
        let list = |names: &[String]| if names.is_empty() { "none".to_owned() } else { names.join(", ") };
        let node = |Node { name, key, addresses }: &Node| format!("{key} {name} {}", addresses.join(" "));
        let mut fields = vec![("chain", format!("{}, from {}", self.chain_id, self.genesis_time))];
        fields.extend(self.parent.map(|parent| ("follows", format!("block {parent} of an earlier chain"))));
        fields.extend(self.validators.iter().map(|member| ("validator", node(member))));
        fields.extend(self.observers.iter().map(|member| ("observer", node(member))));
        let (faults, size, quorum) = (self.tolerated_faults, self.validators.len(), self.quorum);
        fields.push((
            "faults",
            format!("{faults} of {size} validators may fail or lie; {quorum} must be running"),
        ));
        let approvals = format!("; {} of {} must approve a change", self.threshold, self.admins.len());
        fields.push(("admins", list(&self.admins) + if self.admins.is_empty() { "" } else { &approvals }));
        fields.push(("registrars", list(&self.registrars)));
        fields.push(("accounts", format!("{}{}", self.accounts, aside(self.joint_accounts as u64, "joint"))));
        fields.extend(self.assets.iter().map(|asset| ("supply", asset.describe())));
        let parameters: Vec<_> =
            self.parameters.iter().map(|(name, value)| format!("{name}={value}")).collect();
        fields.push(("parameters", parameters.join(" ")));
        fields.push(("rules", format!("version {}", self.rules_version)));
        fields.extend(
            self.matching_cards.iter().map(|name| ("card", format!("{name}: both keys are in the file"))),
        );
        fields
    }
}

fn aside(count: u64, of: &str) -> String {
    if count == 0 { String::new() } else { format!(" ({count} {of})") }
}

impl Asset {
    fn describe(&self) -> String {
        let money = |amount: BaseUnits| format_amount(amount.0, self.decimals);
        format!(
            "{} {}{} in {} account{}{}; {} can mint more",
            money(self.supply),
            self.code,
            if self.held.0 == 0 { String::new() } else { format!(" ({} on hold)", money(self.held)) },
            self.holders,
            if self.holders == 1 { "" } else { "s" },
            aside(self.frozen_accounts, "frozen"),
            self.issuer.as_deref().unwrap_or("nobody"),
        )
    }
}

fn assets(state: &State) -> Vec<Asset> {
    let asset = |asset: &paxledger_ledger::Asset| Asset {
        code: asset.code.clone(),
        decimals: asset.decimals,
        issuer: asset.issuer.map(|issuer| label(state, &issuer)),
        supply: BaseUnits(asset.supply),
        held: BaseUnits(0),
        holders: 0,
        frozen_accounts: asset.frozen_accounts,
    };
    let mut assets: Vec<_> = state.registry().assets.iter().map(asset).collect();
    for (_, account) in state.accounts() {
        for id in BTreeSet::from_iter(account.assets()) {
            assets[id as usize].holders += 1;
            assets[id as usize].held.0 += account.held(id);
        }
    }
    assets
}
