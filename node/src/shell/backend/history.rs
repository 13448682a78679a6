//! An account's history.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_client::api::{Page, Receipt};
use paxledger_client::query::ListAccountTransactions;
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Found, Standing, State};
use paxledger_rpc::Failure;
use paxledger_store::{StoreError, Stretch};
use rayon::prelude::*;

use super::accounts::{asset_id, key_of};
use super::page::{Spot, read_cursor, require_reached};
use super::{NodeBackend, present};
use crate::shell::reports::Reports;

const READS_IN_ONE_SHARE: usize = 8;

/// A stored transaction's receipt, with what it did to `account`.
pub fn entry(
    found: &Found,
    account: &PublicKey,
    reports: &Reports,
    state: &State,
) -> Result<Receipt, StoreError> {
    let mut sums = BTreeMap::<_, (u128, u128)>::new();
    if let Standing::Stored { outcome, .. } = found.standing {
        for stake in reports.archive.stakes(&found.transaction, outcome, state)? {
            if let Some(asset) = stake.asset.filter(|_| stake.account == *account) {
                // Neither can pass the asset's supply, since all legs are paid from what was there before.
                let (gain, loss) = sums.entry(asset).or_default();
                (*gain, *loss) = (*gain + stake.gain, *loss + stake.loss);
            }
        }
    }
    let changes = sums.into_iter().filter(|(_, (gain, loss))| gain != loss).map(|(asset, (gain, loss))| {
        let sign = if loss > gain { "-" } else { "" };
        (state.registry().assets[asset as usize].code.clone(), format!("{sign}{}", gain.abs_diff(loss)))
    });
    let mut receipt = present::stored(found, reports, state)?;
    receipt.changes = Some(changes.collect());
    Ok(receipt)
}

impl NodeBackend {
    /// The cursor is the place of the next page's first item.
    pub(super) async fn list_account_transactions(
        self: Arc<Self>,
        query: ListAccountTransactions,
    ) -> Result<Page<Receipt>, Failure> {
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
        let Spot(from, offset) = cursor.unwrap_or(Spot(height, u32::MAX));
        require_reached(from, height)?;
        self.read_disk(move |reports| {
            let first = query.since.map_or(Ok(1), |since| reports.first_block_from(since.0, height))?;
            let end =
                query.until.map_or(Ok(height + 1), |until| reports.first_block_from(until.0, height))?;
            let places = (first, 0)..=(from, offset).min((end - 1, u32::MAX));
            let postings = reports.archive.postings(&Stretch {
                account,
                asset,
                places,
                newest_first: true,
                limit: limit + 1,
            })?;
            let page = postings.par_iter().take(limit).with_min_len(READS_IN_ONE_SHARE);
            let page: Result<Vec<_>, _> =
                reports.readers.install(|| page.map(|posting| reports.archive.posted(*posting)).collect());
            let mut items = Vec::new();
            for found in page? {
                // Behind a snapshot, a repeat may have been indexed before the first.
                if !found.transaction.is_universal()
                    || reports.archive.find(&found.transaction.id())?.is_none_or(|first| first == found)
                {
                    items.push(entry(&found, &account, reports, &state)?);
                }
            }
            Ok(Page {
                items,
                next: postings.get(limit).map(|next| Spot(next.height, next.offset).to_string()),
            })
        })
        .await
    }
}
