//! The opening accounts and holds. Each amount is added to its asset's supply.

use std::collections::{BTreeMap, BTreeSet};

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Account, Action, Asset, AssetId, Hold, HoldStatus, Signers, parse_amount};

use crate::directory::Directory;
use crate::file::{self, File};
use crate::{GenesisError, Result};

type Cause = String;

pub(crate) fn accounts(file: &File, assets: &mut [Asset]) -> Result<Vec<(PublicKey, Account)>> {
    let mut accounts = Vec::with_capacity(file.accounts.len());
    for (place, listed) in file.accounts.iter().enumerate() {
        let wrong = |field: &str, cause: Cause| GenesisError::at(format!("accounts[{place}].{field}"), cause);
        let (mut account, mut funded) = (Account::default(), BTreeSet::new());
        account.name = listed.name.clone();
        for (code, amount) in listed.balances.iter() {
            let wrong = |cause| wrong(&format!("balances.{}", code.escape_debug()), cause);
            let id = asset_id(assets, code).map_err(wrong)?;
            if !funded.insert(id) {
                return Err(wrong("duplicate field".into()));
            }
            account.set_balance(id, issue(&mut assets[id as usize], amount).map_err(wrong)?);
        }
        let frozen = freeze(&listed.frozen, assets).map_err(|cause| wrong("frozen", cause))?;
        let signers = listed.signers.as_ref().map(|listed| signers(listed, file)).transpose();
        let signers = signers.map_err(|cause| wrong("signers", cause))?;
        accounts.push((listed.key, account.restricted(frozen, signers)));
    }
    Ok(accounts)
}

pub(crate) fn holds(
    listed: &[file::Hold],
    directory: &Directory,
    assets: &mut [Asset],
) -> Result<Vec<(Hash, Hold)>> {
    let mut holds = BTreeMap::new();
    for (place, listed) in listed.iter().enumerate() {
        let field = |name| format!("holds[{place}].{name}");
        let (from, to) =
            (directory.find(field("from"), &listed.from)?, directory.find(field("to"), &listed.to)?);
        let asset =
            asset_id(assets, &listed.asset).map_err(|cause| GenesisError::at(field("asset"), cause))?;
        let amount = issue(&mut assets[asset as usize], &listed.amount.0)
            .and_then(|amount| if amount > 0 { Ok(amount) } else { Err("it must be above zero".into()) })
            .map_err(|cause| GenesisError::at(field("amount"), cause))?;
        let hold = Hold { from, to, asset, amount, lapses_at: listed.lapses_at, status: HoldStatus::Open };
        if holds.insert(listed.id, hold).is_some() {
            return Err(GenesisError::at(field("id"), format!("duplicate id {}", listed.id)));
        }
    }
    Ok(holds.into_iter().collect())
}

pub(crate) fn asset_id(assets: &[Asset], code: &str) -> std::result::Result<AssetId, Cause> {
    let place = assets.binary_search_by(|asset| asset.code.as_str().cmp(code));
    place
        .map(|place| place as AssetId)
        .map_err(|_| format!("unknown asset: {code:?} is not listed under assets"))
}

fn issue(asset: &mut Asset, text: &str) -> std::result::Result<u128, Cause> {
    let amount = parse_amount(text, asset.decimals).map_err(|cause| format!("{text:?}: {cause}"))?;
    // `10.000` is ten thousand in much of the world.
    if let Some((whole, fraction)) = text.trim().split_once('.')
        && (asset.decimals < 3 && whole.len() <= 3 && !whole.starts_with('0') && fraction.len() == 3)
    {
        return Err(format!(
            "{text:?}: the asset has {} decimals; if the point marks thousands, write {whole}{fraction}",
            asset.decimals
        ));
    }
    asset.supply =
        asset.supply.checked_add(amount).ok_or("the asset's balances add up to more than 2^128 - 1")?;
    Ok(amount)
}

fn freeze(codes: &[String], assets: &mut [Asset]) -> std::result::Result<BTreeSet<AssetId>, Cause> {
    let mut frozen = BTreeSet::new();
    for code in codes {
        let id = asset_id(assets, code)?;
        if !frozen.insert(id) {
            return Err(format!("duplicate code {code:?}"));
        }
        assets[id as usize].frozen_accounts += 1;
    }
    Ok(frozen)
}

fn signers(listed: &Signers, file: &File) -> std::result::Result<Signers, Cause> {
    // Whoever picks a joint account's key may hold its secret, and could then spend with no signer.
    if file.parent.is_none() {
        return Err("only an exported genesis has joint accounts; use `paxledger joint open` later".into());
    }
    let mut signers = listed.clone();
    signers.keys.sort();
    Action::SetSigners(signers.clone()).check().map_err(|cause| cause.to_string())?;
    Ok(signers)
}
