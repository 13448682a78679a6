//! The summary of a genesis file, which each member reads before it starts a node.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_genesis::Genesis;
use paxledger_ledger::{AssetPolicy, BaseUnits, Controller, Member, State, format_amount};
use serde::Serialize;

use super::draft::ReservedPrefix;
use super::successor::{label, parameters, reserved_prefixes};
use super::warnings::warnings;
use crate::address::host_and_port;
use crate::cli::common::output::{Fields, print, print_fields_stderr, print_json, print_stderr};
use crate::cli::common::policy::describe_policy;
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
    reserved_prefixes: Vec<ReservedPrefix>,
    assets: Vec<Asset>,
    accounts: usize,
    joint_accounts: usize,
    #[serde(flatten)]
    controls: Controls,
    parameters: BTreeMap<&'static str, u64>,
    pub matching_cards: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Default, Serialize)]
struct Controls {
    keyless_accounts: usize,
    accounts_with_signing_key: usize,
    accounts_with_recovery: usize,
    suspended_accounts: usize,
}

impl Controls {
    fn of(state: &State) -> Self {
        let mut counts = Self::default();
        for profile in state.accounts().map(|(key, _)| state.records().profile(key)) {
            counts.keyless_accounts +=
                usize::from(matches!(profile.controller, Some(Controller::Custodian(_))));
            counts.accounts_with_signing_key +=
                usize::from(matches!(profile.controller, Some(Controller::Key(_))));
            counts.accounts_with_recovery += usize::from(profile.recovery.is_some());
            counts.suspended_accounts += usize::from(profile.suspended_since.is_some());
        }
        counts
    }

    fn asides(&self) -> String {
        let counts = [
            (self.keyless_accounts, "keyless"),
            (self.accounts_with_signing_key, "with a replaced key"),
            (self.accounts_with_recovery, "with a recovery account"),
            (self.suspended_accounts, "suspended"),
        ];
        counts.map(|(count, of)| aside(count as u64, of)).concat()
    }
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
    policy: AssetPolicy,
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
            reserved_prefixes: reserved_prefixes(state),
            assets: assets(state),
            accounts: state.account_count(),
            joint_accounts: state.accounts().filter(|(_, account)| account.signers().is_some()).count(),
            controls: Controls::of(state),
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
        let prefixes = self.reserved_prefixes.iter();
        fields.extend(
            prefixes.map(|it| ("reserved", format!("the prefix {} for {}", it.prefix, it.registrar))),
        );
        let joint = aside(self.joint_accounts as u64, "joint");
        fields.push(("accounts", format!("{}{joint}{}", self.accounts, self.controls.asides())));
        for asset in &self.assets {
            fields.push(("supply", asset.describe()));
            fields.extend(
                describe_policy(asset.policy).map(|powers| ("policy", format!("{}: {powers}", asset.code))),
            );
        }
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
    let asset = |(asset, id): (&paxledger_ledger::Asset, _)| Asset {
        code: asset.code.clone(),
        decimals: asset.decimals,
        issuer: asset.issuer.map(|issuer| label(state, &issuer)),
        supply: BaseUnits(asset.supply),
        held: BaseUnits(0),
        holders: 0,
        frozen_accounts: asset.frozen_accounts,
        policy: state.records().policy(id),
    };
    let mut assets: Vec<_> = state.registry().assets.iter().zip(0..).map(asset).collect();
    for (_, account) in state.accounts() {
        for id in BTreeSet::from_iter(account.assets()) {
            assets[id as usize].holders += 1;
            assets[id as usize].held.0 += account.held(id);
        }
    }
    assets
}
