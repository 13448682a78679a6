//! Queries about accounts, assets, holds and swaps.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_api::query::{
    GetAccount, GetAsset, GetHold, GetSwap, Limit, ListAccountHolds, ListAccounts, ListAssetHolders,
    ListAssets,
};
use paxledger_api::service::{Failure, Reason};
use paxledger_api::{self as api, Page};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Account, Asset, AssetId, BaseUnits, Height, Hold, HoldStatus, Snapshot, State};
use paxledger_replica::ReadView;
use paxledger_store::Holding;

use super::page::{page, read_cursor};
use super::present::party;
use super::{AtHeight, Service};
use crate::limits::MAX_BALANCES_IN_PAGE;

pub fn key_of(account: &str, state: &State) -> Result<PublicKey, Failure> {
    let account = account.trim();
    let key =
        account.parse().ok().or_else(|| state.key_of(account)).filter(|key| state.account(key).is_some());
    key.ok_or_else(|| Reason::NotFound.because(format!("no account has the name or key {account:?}")))
}

pub fn asset_id(code: &str, state: &State) -> Result<AssetId, Failure> {
    let code = code.trim();
    state.asset_id(code).ok_or_else(|| Reason::NotFound.because(format!("no asset has the code {code:?}")))
}

/// An account as the API shows it. `balances` lists every asset, with 0 where the account has none. For a past
/// height, `earlier` has the amounts that have changed since.
fn account(
    key: PublicKey,
    account: &Account,
    earlier: &BTreeMap<AssetId, Holding>,
    state: &State,
) -> api::Account {
    let assets = || state.registry().assets.iter().map(|asset| &asset.code).zip(0..);
    let holding = |id| {
        earlier
            .get(&id)
            .copied()
            .unwrap_or(Holding { available: account.balance(id), held: account.held(id) })
    };
    let held = assets().filter(|(_, id)| holding(*id).held > 0);
    api::Account {
        key,
        name: account.name.as_deref().map(str::to_owned),
        next_nonce: account.next_nonce,
        balances: assets().map(|(code, id)| (code.clone(), BaseUnits(holding(id).available))).collect(),
        held: held.map(|(code, id)| (code.clone(), BaseUnits(holding(id).held))).collect(),
        frozen: assets().filter(|(_, id)| account.is_frozen(*id)).map(|(code, _)| code.clone()).collect(),
        signers: account.signers().cloned(),
    }
}

fn asset(Asset { code, decimals, issuer, supply, frozen_accounts, .. }: &Asset) -> api::Asset {
    api::Asset {
        code: code.clone(),
        decimals: *decimals,
        issuer: *issuer,
        supply: BaseUnits(*supply),
        frozen_accounts: *frozen_accounts,
    }
}

fn hold(id: Hash, hold: &Hold, state: &State) -> api::Hold {
    let (status, captured) = match hold.status {
        HoldStatus::Open => (api::HoldStatus::Open, None),
        HoldStatus::Captured(amount) => (api::HoldStatus::Captured, Some(BaseUnits(amount))),
        HoldStatus::Released => (api::HoldStatus::Released, None),
        HoldStatus::Lapsed => (api::HoldStatus::Lapsed, None),
    };
    api::Hold {
        id,
        from: party(&hold.from, state),
        to: party(&hold.to, state),
        asset: state.registry().assets[hold.asset as usize].code.clone(),
        amount: BaseUnits(hold.amount),
        lapses_at: hold.lapses_at,
        status,
        captured,
    }
}

impl Service {
    pub(super) async fn get_account(self: Arc<Self>, query: GetAccount) -> AtHeight<api::Account> {
        if let Some(height) = query.height {
            return Ok((Some(height), self.account_as_of(&query.account, height).await?));
        }
        let key = key_of(&query.account, &self.chain.state())?;
        let (now, last) = {
            let recent = self.chain.recent();
            (recent.account(&key).unwrap_or_default(), recent.last().clone())
        };
        Ok((Some(last.header.height), account(key, &now, &BTreeMap::new(), &last.state)))
    }

    async fn account_as_of(&self, name: &str, height: Height) -> Result<api::Account, Failure> {
        let last = self.indexed().await?;
        let (key, last_height) = (key_of(name, &last.state)?, last.header.height);
        if height > last_height {
            return Err(Reason::NotFound.because(format!("this node has no block {height}")));
        }
        let earlier = self
            .chain
            .read_disk(move |chain| chain.archive.holdings_before(&key, height + 1..=last_height))
            .await?;
        Ok(account(key, &last.state.account(&key).cloned().unwrap_or_default(), &earlier, &last.state))
    }

    pub(super) async fn list_accounts(self: Arc<Self>, query: ListAccounts) -> AtHeight<Page<api::Account>> {
        let after = read_cursor(query.cursor)?;
        // Under one lock, so that a page has both ends of a payment or neither.
        let (Page { items, next }, last) = {
            let recent = self.chain.recent();
            let state = &recent.last().state;
            let room = MAX_BALANCES_IN_PAGE / state.registry().assets.len().max(1);
            let limit = Limit::try_from(Some(query.limit.get().min(room))).unwrap_or(query.limit);
            let keys = state.accounts_after(after).map(|(key, _)| (key, *key));
            (page(keys, limit, |key| (key, recent.account(&key).unwrap_or_default())), recent.last().clone())
        };
        let items =
            items.iter().map(|(key, now)| account(*key, now, &BTreeMap::new(), &last.state)).collect();
        Ok((Some(last.header.height), Page { items, next }))
    }

    pub(super) async fn list_asset_holders(
        self: Arc<Self>,
        query: ListAssetHolders,
    ) -> AtHeight<Page<api::Holder>> {
        let (after, asset) =
            (read_cursor(query.cursor)?, asset_id(&query.asset, &self.indexed().await?.state)?);
        let (keys, Snapshot { header, state, .. }) =
            self.indexes.holders(asset, after, query.limit.get() + 1);
        let holders = keys.into_iter().filter_map(|key| Some((key, (key, state.account(&key)?))));
        let page = page(holders, query.limit, |(key, account)| api::Holder {
            key,
            name: account.name.as_deref().map(str::to_owned),
            balance: BaseUnits(account.balance(asset)),
            held: BaseUnits(account.held(asset)),
            frozen: account.is_frozen(asset),
        });
        Ok((Some(header.height), page))
    }
}

pub(super) fn list_assets(view: &ReadView, query: ListAssets) -> Result<Page<api::Asset>, Failure> {
    let (assets, first) = (&view.overlay().registry().assets, read_cursor(query.cursor)?.unwrap_or(0));
    Ok(page((1usize..).zip(assets).skip(first), query.limit, asset))
}

pub(super) fn get_asset(view: &ReadView, query: GetAsset) -> Result<api::Asset, Failure> {
    Ok(asset(&view.overlay().registry().assets[asset_id(&query.asset, &view.last().state)? as usize]))
}

pub(super) fn get_hold(view: &ReadView, GetHold { id, .. }: GetHold) -> Result<api::Hold, Failure> {
    let unknown = || Reason::NotFound.because(format!("no hold has the id {id}, or it closed long ago"));
    Ok(hold(id, view.overlay().records().hold(&id).ok_or_else(unknown)?, &view.last().state))
}

pub(super) fn list_account_holds(
    view: &ReadView,
    query: ListAccountHolds,
) -> Result<Page<api::Hold>, Failure> {
    let (state, after) = (&view.last().state, read_cursor(query.cursor)?);
    let holds = view.overlay().records().holds_after(&key_of(&query.account, state)?, after);
    let holds = holds.map(|listed| (listed.cursor, listed));
    Ok(page(holds, query.limit, |listed| hold(listed.id, listed.record, state)))
}

pub(super) fn get_swap(last: &Snapshot, GetSwap { id, .. }: GetSwap) -> Result<api::Swap, Failure> {
    let state = &last.state;
    let unknown = || {
        Reason::NotFound
            .because(format!("the swap {id} has neither run nor been backed out of, or it has lapsed since"))
    };
    let swap = state.records().swap(&id).ok_or_else(unknown)?;
    let status = if swap.has_run { api::SwapStatus::Executed } else { api::SwapStatus::BackedOut };
    Ok(api::Swap { id, status, by: party(&swap.by, state), block: swap.height, lapses_at: swap.lapses_at })
}
