//! Queries about assets and their holders.

use std::sync::Arc;

use paxledger_api::query::{Full, GetAsset, ListAssetHolders, ListAssets, Moment};
use paxledger_api::service::{Failure, Reason};
use paxledger_api::{self as api, FullAsset, FullHolder, NextIssuer, Page};
use paxledger_ledger::{Asset, AssetId, BaseUnits, Height, Snapshot, State};
use paxledger_store::Holding;

use super::page::{KeyCursor, page, page_of_keys, read_cursor};
use super::present::party;
use super::{AtHeight, Service};
use crate::limits::MAX_ACCOUNTS_SCANNED;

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

impl Service {
    /// The assets that `pick` gives from a state, with their supplies as of the block that the query names. With none, the
    /// supplies count what has become final since the last block.
    async fn assets_as_of(
        &self,
        height: Option<Height>,
        time: Option<Moment>,
        pick: impl Fn(&State) -> Result<Page<AssetId>, Failure>,
    ) -> AtHeight<Page<FullAsset>> {
        let Some(height) = self.named_block(height, time).await? else {
            let (height, state) = self.state_with_finals();
            let Page { items, next } = pick(&state)?;
            return Ok((
                Some(height),
                Page { items: items.into_iter().map(|id| asset(id, &state)).collect(), next },
            ));
        };
        let last = self.indexed().await?;
        let Page { items, next } = pick(&last.state)?;
        let read = self.chain.read_disk(move |chain| {
            let as_of = |id| {
                let (mut asset, earlier) = (
                    asset(id, &last.state),
                    chain.archive.supply_before(id, height + 1..=last.header.height)?,
                );
                asset.plain.supply = earlier.map_or(asset.supply, BaseUnits);
                Ok(asset)
            };
            items.into_iter().map(as_of).collect()
        });
        Ok((Some(height), Page { items: read.await?, next }))
    }

    pub(super) async fn list_assets(
        self: Arc<Self>,
        Full(query): Full<ListAssets>,
    ) -> AtHeight<Page<FullAsset>> {
        let first = read_cursor(query.cursor)?.unwrap_or(0);
        let pick = |state: &State| {
            Ok(page((first..state.registry().assets.len()).map(|id| (id + 1, id)), query.limit, |id| {
                id as AssetId
            }))
        };
        self.assets_as_of(query.height, query.time, pick).await
    }

    pub(super) async fn get_asset(self: Arc<Self>, Full(query): Full<GetAsset>) -> AtHeight<FullAsset> {
        let pick = |state: &State| Ok(Page { items: vec![asset_id(&query.asset, state)?], next: None });
        self.assets_as_of(query.height, query.time, pick)
            .await
            .map(|(height, mut page)| (height, page.items.remove(0)))
    }

    pub(super) async fn list_asset_holders(
        self: Arc<Self>,
        Full(query): Full<ListAssetHolders>,
    ) -> AtHeight<Page<FullHolder>> {
        let cursor = KeyCursor::read(query.cursor, self.chain.height())?;
        let named = self.listed_block(&cursor, query.height, query.time).await?;
        let indexed = self.indexed().await?;
        let (height, asset) =
            (named.unwrap_or(indexed.header.height), asset_id(&query.asset, &indexed.state)?);
        let scan_limit = MAX_ACCOUNTS_SCANNED.min(8 * query.limit.get() + 256);
        let (keys, Snapshot { header, state, .. }) =
            self.indexes.possible_holders(asset, height, cursor.after, scan_limit);
        let read = self.chain.read_disk(move |chain| {
            page_of_keys(&keys, scan_limit, (height, query.limit), |key| {
                let (account, earlier) = (
                    state.account(key),
                    chain.archive.holding_before(key, asset, height + 1..=header.height)?,
                );
                let Holding { available, held } = earlier.unwrap_or(Holding::of(account, asset));
                Ok(account.filter(|_| available > 0 || held > 0).map(|account| {
                    let mut holder = FullHolder::from(api::Holder {
                        key: *key,
                        name: account.name.as_deref().map(str::to_owned),
                        balance: BaseUnits(available),
                        held: BaseUnits(held),
                        frozen: account.is_frozen(asset),
                    });
                    holder.may_receive = state.may_receive(key, asset);
                    holder
                }))
            })
        });
        Ok((Some(height), read.await?))
    }
}
