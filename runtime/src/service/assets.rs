//! Queries about assets and their holders.

use std::sync::Arc;

use paxledger_api::query::{Full, GetAsset, ListAssetHolders, ListAssets};
use paxledger_api::service::{Failure, Reason};
use paxledger_api::{self as api, FullAsset, FullHolder, NextIssuer, Page};
use paxledger_ledger::{Asset, AssetId, BaseUnits, Snapshot, State};

use super::page::{page, read_cursor};
use super::present::party;
use super::{AtHeight, Service};

pub fn asset_id(code: &str, state: &State) -> Result<AssetId, Failure> {
    let code = code.trim();
    state.asset_id(code).ok_or_else(|| Reason::NotFound.because(format!("no asset has the code {code:?}")))
}

fn asset(id: AssetId, state: &State) -> FullAsset {
    let Asset { code, decimals, issuer, supply, frozen_accounts, .. } =
        state.registry().assets[id as usize].clone();
    let mut full =
        FullAsset::from(api::Asset { code, decimals, issuer, supply: BaseUnits(supply), frozen_accounts });
    full.policy = state.records().policy(id);
    full.next_issuer = (state.records().pending_issuer(id))
        .map(|next| NextIssuer::new(next.issuer.map(|issuer| party(&issuer, state)), next.due_at));
    full
}

pub(super) fn list_assets(state: &State, Full(query): Full<ListAssets>) -> Result<Page<FullAsset>, Failure> {
    let ids = read_cursor(query.cursor)?.unwrap_or(0)..state.registry().assets.len();
    Ok(page(ids.map(|id| (id + 1, id as AssetId)), query.limit, |id| asset(id, state)))
}

pub(super) fn get_asset(state: &State, Full(query): Full<GetAsset>) -> Result<FullAsset, Failure> {
    Ok(asset(asset_id(&query.asset, state)?, state))
}

impl Service {
    pub(super) async fn list_asset_holders(
        self: Arc<Self>,
        Full(query): Full<ListAssetHolders>,
    ) -> AtHeight<Page<FullHolder>> {
        let (after, asset) =
            (read_cursor(query.cursor)?, asset_id(&query.asset, &self.indexed().await?.state)?);
        let (keys, Snapshot { header, state, .. }) =
            self.indexes.holders(asset, after, query.limit.get() + 1);
        let holders = keys.into_iter().filter_map(|key| Some((key, (key, state.account(&key)?))));
        let page = page(holders, query.limit, |(key, account)| {
            let mut holder = FullHolder::from(api::Holder {
                key,
                name: account.name.as_deref().map(str::to_owned),
                balance: BaseUnits(account.balance(asset)),
                held: BaseUnits(account.held(asset)),
                frozen: account.is_frozen(asset),
            });
            holder.may_receive = state.may_receive(&key, asset);
            holder
        });
        Ok((Some(header.height), page))
    }
}
