//! Turning a chain's state into the genesis file of its successor.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use paxledger_crypto::PublicKey;
use paxledger_genesis::{Genesis, parse_address};
use paxledger_ledger::{
    Account, AssetId, AssetPolicy, Height, Member, Parameters, Registry, Snapshot, State, format_amount,
};

use super::draft::{self, Draft};
use super::profile::Profiles;
use crate::address::host_and_port;
use crate::cli::common::resolver::time;
use paxledger_runtime::operator::seconds_ahead;

/// An account's name, or else its key.
pub fn label(state: &State, key: &PublicKey) -> String {
    state.account(key).and_then(|account| account.name.as_deref()).map_or(key.to_string(), str::to_owned)
}

pub fn parameters(parameters: Parameters) -> BTreeMap<&'static str, u64> {
    let Parameters { block_interval_ms, min_block_gap_ms, view_timeout_ms, lane_window_bytes } = parameters;
    BTreeMap::from([
        ("block_interval_ms", block_interval_ms),
        ("min_block_gap_ms", min_block_gap_ms),
        ("view_timeout_ms", view_timeout_ms),
        ("lane_window_bytes", lane_window_bytes),
    ])
}

/// Drafts the successor's file. Its `genesis_time` is the last block's time and not the clock's, so that all who
/// export the same block get the same hash. If that time is in the future, the old chain's `genesis_time` is used.
///
/// `state` is that of `last`, perhaps with later transactions that are final. The successor starts under the rules of
/// `rules_height`: the newest height at which anything in `state` has run, since the chain may have stopped at a
/// version that no release knows.
pub fn draft(chain_id: &str, first: &Genesis, last: &Snapshot, state: &State, rules_height: Height) -> Draft {
    // Field by field, so that one that is added later cannot be forgotten here.
    let Registry { chain_id: _, rules, validators, observers, addresses, admins, registrars, assets } =
        state.registry();
    let node = |Member { name, key }: &Member| {
        let proposed = addresses.get(key).into_iter().flatten().filter_map(|text| parse_address(text).ok());
        let mut hints: Vec<_> = proposed.collect();
        if hints.is_empty() {
            hints = first.addresses(key).to_vec();
        }
        let addresses = hints.iter().map(host_and_port).collect();
        draft::Node { name: name.clone(), key: *key, addresses, source: format!("the node {name}") }
    };
    let labels = |keys: &BTreeSet<PublicKey>| keys.iter().map(|key| label(state, key)).collect();
    let asset = |(asset, id): (&paxledger_ledger::Asset, AssetId)| draft::Asset {
        code: asset.code.clone(),
        decimals: asset.decimals,
        issuer: asset.issuer.map(|issuer| label(state, &issuer)),
        policy: state.records().policy(id),
    };
    let times = [last.header.time_ms, first.block().header.time_ms];
    let mut draft = Draft::new(
        chain_id,
        time(times.into_iter().find(|time| seconds_ahead(*time).is_none()).unwrap_or(0)),
        rules.version_at(rules_height),
    );
    draft.parent = Some(last.hash);
    draft.validators = validators.newest().members().iter().map(node).collect();
    draft.observers = observers.iter().map(node).collect();
    draft.admins = (!admins.accounts.is_empty())
        .then(|| draft::Admins { threshold: admins.threshold, accounts: labels(&admins.accounts) });
    draft.registrars = labels(registrars);
    draft.assets = assets.iter().zip(0..).map(asset).collect();
    draft.reserved_prefixes = reserved_prefixes(state);
    let (freezing, profiles) = (assets_with_freezes(state), Profiles::of(state));
    let carried =
        |(key, old)| draft::Account { profile: profiles.get(key), ..account(key, old, state, &freezing) };
    draft.accounts = state.accounts().map(carried).collect();
    draft.holds = holds(state);
    draft.parameters = parameters(validators.newest().parameters);
    draft
}

/// In the order of the prefixes.
pub fn reserved_prefixes(state: &State) -> Vec<draft::ReservedPrefix> {
    let reserved = state.records().reserved_prefixes();
    let mut listed: Vec<_> = reserved
        .map(|it| draft::ReservedPrefix { prefix: it.prefix.clone(), registrar: label(state, &it.registrar) })
        .collect();
    listed.sort();
    listed
}

fn assets_with_freezes(state: &State) -> Vec<AssetId> {
    let assets = state.registry().assets.iter().zip(0..);
    assets.filter(|(asset, _)| asset.frozen_accounts > 0).map(|(_, id)| id).collect()
}

fn account(key: &PublicKey, account: &Account, state: &State, freezing: &[AssetId]) -> draft::Account {
    let asset = |id: AssetId| &state.registry().assets[id as usize];
    let balance = |id| (asset(id).code.clone(), format_amount(account.balance(id), asset(id).decimals));
    let frozen = freezing.iter().filter(|id| account.is_frozen(**id));
    draft::Account {
        balances: account.assets().map(balance).collect(),
        frozen: frozen.map(|id| asset(*id).code.clone()).collect(),
        signers: account.signers().cloned(),
        ..draft::Account::new(account.name.as_deref().map(str::to_owned), *key, format!("the account {key}"))
    }
}

fn holds(state: &State) -> Vec<draft::Hold> {
    let placed = state
        .accounts()
        .flat_map(|(key, _)| state.records().holds_of(key).filter(move |listed| listed.record.from == *key));
    let hold = |listed: paxledger_ledger::Listed<'_, paxledger_ledger::Hold>| {
        let (hold, asset) = (listed.record, &state.registry().assets[listed.record.asset as usize]);
        draft::Hold {
            id: listed.id,
            from: label(state, &hold.from),
            to: label(state, &hold.to),
            asset: asset.code.clone(),
            amount: format_amount(hold.amount, asset.decimals),
            lapses_at: hold.lapses_at,
        }
    };
    placed.map(hold).collect()
}

/// The file is read back as a node will read it, and must hold each account, role, control and amount of the old state.
pub fn require_nothing_lost(old: &State, new: &State) -> Result<()> {
    const LOST: &str = "which is a bug in this release; nothing was written";
    // Assets are numbered anew, in the order of their codes.
    let by_code = |state: &State| {
        let assets = state.registry().assets.iter().cloned().zip(0..);
        assets
            .map(|(asset, id)| (asset.code.clone(), (asset, state.records().policy(id))))
            .collect::<BTreeMap<_, (_, AssetPolicy)>>()
    };
    let (before, after) = (old.registry(), new.registry());
    ensure!(
        by_code(old) == by_code(new)
            && reserved_prefixes(old) == reserved_prefixes(new)
            && (&before.admins, &before.registrars) == (&after.admins, &after.registrars),
        "the successor's assets, prefixes or roles differ, {LOST}"
    );
    let signers = |account: &Account| {
        account.signers().map(|joint| (joint.threshold, BTreeSet::from_iter(joint.keys.iter().copied())))
    };
    let (freezing, old_profiles, new_profiles) =
        (assets_with_freezes(old), Profiles::of(old), Profiles::of(new));
    for (key, was) in old.accounts() {
        let is_kept = |is: &Account| {
            let holding =
                |account: &Account, id| (account.balance(id), account.held(id), account.is_frozen(id));
            let has_the_same = |id: AssetId| {
                new.asset_id(&before.assets[id as usize].code).map(|id| holding(is, id))
                    == Some(holding(was, id))
            };
            is.name == was.name
                && signers(is) == signers(was)
                && new_profiles.get(key) == old_profiles.get(key)
                && was.assets().chain(freezing.iter().copied()).all(has_the_same)
        };
        ensure!(new.account(key).is_some_and(is_kept), "the successor's account {key} differs, {LOST}");
    }
    Ok(())
}
