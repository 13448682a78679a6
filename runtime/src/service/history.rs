//! An account's history.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_api::query::ListAccountTransactions;
use paxledger_api::{Page, Receipt};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{BalanceChange, State, TransactionStatus, TransactionWithStatus};
use paxledger_store::{EntryLocation, HistoryQuery, StoreError};

use super::accounts::key_of;
use super::assets::asset_id;
use super::page::{Position, read_cursor, require_reached};
use super::{AtHeight, Service, present};
use crate::view::ChainView;

/// What a transaction's balance changes come to for one account, by asset code. A total that stays the same is left out.
pub fn totals(changes: &[BalanceChange], account: &PublicKey, state: &State) -> BTreeMap<String, String> {
    let mut sums = BTreeMap::<_, (u128, u128)>::new();
    for change in changes.iter().filter(|change| change.account == *account) {
        // Neither can pass the asset's supply, since all legs are paid from what was there before.
        let (gain, loss) = sums.entry(change.asset).or_default();
        (*gain, *loss) = (*gain + change.total().gain(), *loss + change.total().loss());
    }
    let totals = sums.into_iter().filter(|(_, (gain, loss))| gain != loss).map(|(asset, (gain, loss))| {
        let sign = if loss > gain { "-" } else { "" };
        (state.registry().assets[asset as usize].code.clone(), format!("{sign}{}", gain.abs_diff(loss)))
    });
    totals.collect()
}

/// A stored transaction's receipt, with what it did to `account`.
pub fn entry(
    found: &TransactionWithStatus,
    account: &PublicKey,
    chain: &ChainView,
    state: &State,
) -> Result<Receipt, StoreError> {
    let changes = match found.standing {
        TransactionStatus::Stored { outcome, .. } => {
            chain.archive.balance_changes(&found.transaction, outcome, state)?
        }
        _ => Vec::new(),
    };
    let mut receipt = present::stored(found, chain, state)?;
    receipt.changes = Some(totals(&changes, account, state));
    Ok(receipt)
}

impl Service {
    /// The cursor is the place of the next page's first item.
    pub(super) async fn list_account_transactions(
        self: Arc<Self>,
        query: ListAccountTransactions,
    ) -> AtHeight<Page<Receipt>> {
        let (cursor, limit) = (read_cursor(query.cursor)?, query.limit.get());
        let was_caught_up = self.require_caught_up();
        let last = self.indexed().await?;
        // Or a part of a statement would pass for all of it.
        let is_open_ended = query.until.map_or(query.since.is_some(), |until| until.0 > last.header.time_ms);
        if cursor.is_none() && is_open_ended {
            was_caught_up?;
        }
        let (height, state) = (last.header.height, last.state);
        let account = key_of(&query.account, &state)?;
        let asset = query.asset.map(|code| asset_id(&code, &state)).transpose()?;
        let Position(from, offset) = cursor.unwrap_or(Position(height, u32::MAX));
        require_reached(from, height)?;
        self.chain
            .read_disk(move |chain| {
                let first = match query.since.map(|since| chain.first_block_from(since.0, height)) {
                    None | Some(Err(StoreError::Pruned { .. })) => 1,
                    Some(first) => first?,
                };
                let end =
                    query.until.map_or(Ok(height + 1), |until| chain.first_block_from(until.0, height))?;
                let newest = (from, offset).min((end - 1, u32::MAX));
                // A page stops short of what is pruned, and leaves that to the next one, which fails here.
                let cut =
                    Some(chain.archive.oldest_in_histories()).filter(|cut| first < *cut && *cut <= newest.0);
                let places = (cut.unwrap_or(first), 0)..=newest;
                let locations = chain.archive.history(&HistoryQuery {
                    account,
                    asset,
                    places,
                    newest_first: true,
                    limit: limit + 1,
                })?;
                let item = |location: &EntryLocation| {
                    let found = chain.archive.entry_at(*location)?;
                    // Behind a snapshot, a repeat may have been indexed before the first.
                    let is_first = !found.transaction.is_universal()
                        || chain
                            .archive
                            .find_retained(&found.transaction.id())?
                            .is_none_or(|first| first == found);
                    is_first.then(|| entry(&found, &account, chain, &state)).transpose()
                };
                let page = &locations[..limit.min(locations.len())];
                let items = chain.read_each(page, item)?.into_iter().flatten().collect();
                let next = locations.get(limit).map(|next| Position(next.height, next.offset));
                let next = next.or(cut.map(|cut| Position(cut - 1, u32::MAX))).map(|next| next.to_string());
                Ok((Some(height), Page { items, next }))
            })
            .await
    }
}
