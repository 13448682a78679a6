//! Warnings about what is valid in a genesis file, but likely to cause trouble later.

use std::collections::HashMap;

use paxledger_consensus::limits::oversizes;
use paxledger_genesis::{Genesis, Multiaddr};
use paxledger_ledger::{Admins, Member};

use crate::address::{host_and_port, is_dialable, is_loopback};
use crate::files::future_time_warning;
use crate::spelling::look_alikes;

const MAX_LOOK_ALIKES_SHOWN: usize = 10;

pub fn warnings(genesis: &Genesis) -> Vec<String> {
    let mut warnings = Vec::new();
    let size = genesis.block().validators().size();
    warnings.extend((size < 4).then(|| {
        format!("there are fewer than four validators ({size}), so the ledger stops when any one is down")
    }));
    let window = genesis.block().validators().parameters.lane_window_bytes;
    warnings.extend(oversizes(size, window).iter().map(ToString::to_string));
    warnings.extend(of_admins(&genesis.registry().admins).map(str::to_owned));
    warnings.extend(of_addresses(genesis));
    warnings.extend(of_names(genesis));
    warnings.extend(future_time_warning(genesis).map(str::to_owned));
    let unusable =
        genesis.registry().assets.iter().filter(|asset| asset.supply == 0 && asset.issuer.is_none());
    warnings.extend(unusable.map(|asset| format!("nobody has any {}, and it has no issuer", asset.code)));
    warnings
}

fn of_admins(Admins { threshold, accounts }: &Admins) -> Option<&'static str> {
    Some(match (*threshold as usize, accounts.len()) {
        (_, 0) => "there are no admins, so validators, assets and roles can never be changed",
        (_, 1) => {
            "there is a single admin: its key can change everything, and if it is lost nothing can be changed"
        }
        (1, _) => "the threshold is 1, so any one admin can change everything",
        (needed, all) if needed == all => {
            "every admin must approve, so if one key is lost nothing can be changed"
        }
        _ => return None,
    })
}

pub fn nodes(genesis: &Genesis) -> impl Iterator<Item = &Member> {
    genesis.block().validators().members().iter().chain(&genesis.registry().observers)
}

fn addresses(genesis: &Genesis) -> impl Iterator<Item = (&str, &Multiaddr)> {
    nodes(genesis).flat_map(|node| genesis.addresses(&node.key).iter().map(|address| (&*node.name, address)))
}

pub fn of_addresses(genesis: &Genesis) -> Vec<String> {
    let mut warnings = Vec::from_iter(shared_address(genesis));
    let has_remote = addresses(genesis).any(|(_, address)| !is_loopback(address));
    for (name, address) in addresses(genesis) {
        let shown = host_and_port(address);
        if !is_dialable(address) {
            warnings.push(format!("{name} has the address {shown}, which nobody can dial"));
        } else if has_remote && is_loopback(address) {
            warnings
                .push(format!("{name} has the loopback address {shown}, which other machines cannot reach"));
        }
    }
    let validators = genesis.block().validators().members();
    let unlisted =
        validators.iter().filter(|node| validators.len() > 1 && genesis.addresses(&node.key).is_empty());
    warnings.extend(unlisted.map(|node| format!("{} has no address, so it must dial the others", node.name)));
    warnings
}

pub fn shared_address(genesis: &Genesis) -> Option<String> {
    let mut owners = HashMap::new();
    addresses(genesis).find_map(|(name, address)| {
        let other = owners.insert(address, name).filter(|other| *other != name)?;
        Some(format!(
            "{other} and {name} both have the address {}; give each its own",
            host_and_port(address)
        ))
    })
}

fn of_names(genesis: &Genesis) -> Vec<String> {
    let accounts = genesis.block().state.accounts().filter_map(|(_, account)| account.name.as_deref());
    let kinds = [
        ("nodes", look_alikes(nodes(genesis).map(|node| &*node.name))),
        ("assets", look_alikes(genesis.registry().assets.iter().map(|asset| &*asset.code))),
        ("accounts", look_alikes(accounts)),
    ];
    let mut warnings = Vec::new();
    for (kind, pairs) in kinds {
        let shown = pairs.iter().take(MAX_LOOK_ALIKES_SHOWN);
        warnings.extend(shown.map(|(one, other)| {
            format!("the {kind} \"{}\" and \"{}\" look alike", one.escape_default(), other.escape_default())
        }));
        let more = pairs.len().saturating_sub(MAX_LOOK_ALIKES_SHOWN);
        warnings.extend((more > 0).then(|| format!("{more} more pairs of {kind} look alike")));
    }
    warnings
}
