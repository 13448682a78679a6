//! From the file to block 0. Every list is sorted on the way, so the hash depends on what the file means, and not
//! on its order or layout.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use paxledger_crypto::PublicKey;
use paxledger_ledger::limits::{
    BLOCK_INTERVAL_MS, LANE_WINDOW_BYTES, MAX_ADMINS, MAX_ASSET_CODE_BYTES, MAX_ASSETS, MAX_DECIMALS,
    MAX_NAME_BYTES, MAX_OBSERVERS, MAX_REGISTRARS, MAX_VALIDATORS, VIEW_TIMEOUT_MS,
};
use paxledger_ledger::{
    Admins, Asset, Member, NEWEST_RULES, Parameters, Registry, RulesSchedule, Snapshot, State, ValidatorSets,
};

use crate::accounts::{accounts, holds};
use crate::controls::Controls;
use crate::directory::{Directory, check_name};
use crate::file::{self, File};
use crate::genesis::Addresses;
use crate::{GenesisError, Result, parse_address};

const FORMAT: u32 = 1;

pub(crate) fn block_0(file: File) -> Result<(Snapshot, Addresses)> {
    if let Some(format) = file.format.filter(|format| *format != FORMAT) {
        return Err(GenesisError::at("format", format!("this release reads format {FORMAT}, not {format}")));
    }
    check_name("chain_id", &file.chain_id, MAX_NAME_BYTES)?;
    let rules = RulesSchedule::starting_with(file.rules_version.unwrap_or(1)).ok_or_else(|| {
        GenesisError::at(
            "rules_version",
            format!("this release knows versions 1 to {NEWEST_RULES} of the rules"),
        )
    })?;
    let mut nodes = Nodes::default();
    let validators = ValidatorSets::founded_by(
        nodes.add("validators", &file.validators, MAX_VALIDATORS)?,
        parameters(&file.parameters)?,
    )
    .ok_or_else(|| GenesisError::at("validators", "a ledger needs at least one validator"))?;
    let observers = nodes.add("observers", &file.observers, MAX_OBSERVERS)?;
    let directory = Directory::of(&file.accounts)?;
    let mut assets = assets(&file.assets, &directory)?;
    let mut accounts = accounts(&file, &mut assets)?;
    let holds = holds(&file.holds, &directory, &mut assets)?;
    let registry = Registry {
        admins: file
            .admins
            .as_ref()
            .map(|listed| admins(listed, &directory))
            .transpose()?
            .unwrap_or_default(),
        registrars: role("registrars", &file.registrars, MAX_REGISTRARS, &directory)?,
        observers,
        assets,
        rules,
        ..Registry::new(&file.chain_id, validators)
    };
    let controls = Controls::of(&file, &directory, &registry)?;
    let (time_ms, parent, addresses) = (time_ms(&file.genesis_time)?, file.parent, nodes.addresses);
    // The file's accounts take as much memory as the state's.
    drop((directory, nodes.directory));
    drop(file);
    accounts.sort_unstable_by_key(|(key, _)| *key);
    let state = controls.add_to(State::new(registry, accounts).with_holds(holds))?;
    let mut block = Snapshot::genesis(state, time_ms);
    if let Some(parent) = parent {
        // The parent goes into the hash, so a successor chain never has an earlier chain's hash, whatever else
        // they share.
        block.header.parent = parent;
        block.hash = block.header.hash();
        block.genesis = block.hash;
    }
    Ok((block, addresses))
}

#[derive(Default)]
struct Nodes<'a> {
    directory: Directory<'a>,
    addresses: Addresses,
}

impl<'a> Nodes<'a> {
    fn add(&mut self, list: &str, nodes: &'a [file::Node], limit: usize) -> Result<Vec<Member>> {
        within_limit(list, nodes.len(), limit)?;
        let mut members = Vec::new();
        for (place, node) in nodes.iter().enumerate() {
            let place = format!("{list}[{place}]");
            self.directory.add(&place, Some(&node.name), &node.key, node.key.is_sound())?;
            let parse = |(index, text): (usize, &String)| {
                parse_address(text)
                    .map_err(|cause| GenesisError::at(format!("{place}.addresses[{index}]"), cause))
            };
            self.addresses
                .insert(node.key, node.addresses.iter().enumerate().map(parse).collect::<Result<_>>()?);
            members.push(Member { name: node.name.clone(), key: node.key });
        }
        members.sort();
        Ok(members)
    }
}

fn assets(listed: &[file::Asset], directory: &Directory) -> Result<Vec<Asset>> {
    within_limit("assets", listed.len(), MAX_ASSETS)?;
    let mut assets = BTreeMap::new();
    for (place, file::Asset { code, decimals, issuer, .. }) in listed.iter().enumerate() {
        let field = |name| format!("assets[{place}].{name}");
        check_name(field("code"), code, MAX_ASSET_CODE_BYTES)?;
        if *decimals > MAX_DECIMALS {
            return Err(GenesisError::at(field("decimals"), format!("the limit is {MAX_DECIMALS}")));
        }
        let issuer = issuer.as_ref().map(|issuer| directory.find(field("issuer"), issuer)).transpose()?;
        if assets.insert(code, Asset::new(code, *decimals, issuer)).is_some() {
            return Err(GenesisError::at(field("code"), format!("duplicate code {code:?}")));
        }
    }
    Ok(assets.into_values().collect())
}

pub(crate) fn within_limit(list: &str, count: usize, limit: usize) -> Result<()> {
    if count > limit {
        Err(GenesisError::at(list, format!("there are {count}; the limit is {limit}")))
    } else {
        Ok(())
    }
}

fn role(list: &str, listed: &[String], limit: usize, directory: &Directory) -> Result<BTreeSet<PublicKey>> {
    within_limit(list, listed.len(), limit)?;
    let mut accounts = BTreeSet::new();
    for (place, account) in listed.iter().enumerate() {
        let place = format!("{list}[{place}]");
        if !accounts.insert(directory.find(place.clone(), account)?) {
            return Err(GenesisError::at(place, format!("duplicate account {account:?}")));
        }
    }
    Ok(accounts)
}

fn admins(listed: &file::Admins, directory: &Directory) -> Result<Admins> {
    let accounts = role("admins.accounts", &listed.accounts, MAX_ADMINS, directory)?;
    if !(1..=accounts.len()).contains(&(listed.threshold as usize)) {
        let cause = format!("it must be from 1 to the number of admins, which is {}", accounts.len());
        return Err(GenesisError::at("admins.threshold", cause));
    }
    Ok(Admins { threshold: listed.threshold, accounts })
}

fn parameters(given: &file::Parameters) -> Result<Parameters> {
    let within = |name: &str, value: u64, range: RangeInclusive<u64>| {
        let cause = || format!("it must be from {} to {}, not {value}", range.start(), range.end());
        range
            .contains(&value)
            .then_some(value)
            .ok_or_else(|| GenesisError::at(format!("parameters.{name}"), cause()))
    };
    let usual = Parameters::default();
    let interval = within(
        "block_interval_ms",
        given.block_interval_ms.unwrap_or(usual.block_interval_ms),
        BLOCK_INTERVAL_MS,
    )?;
    let gap = given.min_block_gap_ms.unwrap_or(usual.min_block_gap_ms.min(interval));
    let timeout = given.view_timeout_ms.unwrap_or(usual.view_timeout_ms);
    let window = given.lane_window_bytes.unwrap_or(usual.lane_window_bytes);
    Ok(Parameters {
        block_interval_ms: interval,
        min_block_gap_ms: within("min_block_gap_ms", gap, 0..=interval)?,
        view_timeout_ms: within("view_timeout_ms", timeout, VIEW_TIMEOUT_MS)?,
        lane_window_bytes: within("lane_window_bytes", window, LANE_WINDOW_BYTES)?,
    })
}

fn time_ms(text: &str) -> Result<u64> {
    let wrong = |cause: &str| GenesisError::at("genesis_time", format!("{text:?} {cause}"));
    let time: jiff::Timestamp = text
        .trim()
        .parse()
        .map_err(|_| wrong("is not a time with a zone, such as \"2026-01-01T00:00:00Z\""))?;
    if time.subsec_nanosecond() % 1_000_000 != 0 {
        return Err(wrong("is finer than a millisecond"));
    }
    u64::try_from(time.as_millisecond()).map_err(|_| wrong("is before 1970"))
}
