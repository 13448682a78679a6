//! Reading accounts' histories and past balances. If the index lacks a block that could change an answer, the answer is
//! an error and never a shorter list.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use itertools::Either;
use paxledger_crypto::PublicKey;
use paxledger_ledger::{
    Account, AssetId, BalanceChange, Entry, Height, Hold, Outcome, State, Transaction, TransactionStatus,
    TransactionWithStatus, decode_exact,
};

use super::Archive;
use crate::chunks::{CHUNK_BYTES, Part};
use crate::index::history::{EntryLocation, Holding, RowPrefix};
use crate::layout::damaged;
use crate::stake::{Stake, stakes};
use crate::{Heights, StoreError};

/// Which part of one account's history [`Archive::history`] should list.
#[derive(Clone)]
pub struct HistoryQuery {
    /// It need not exist: an unknown key has an empty history.
    pub account: PublicKey,
    /// Only transactions that concern the account in this asset. `None` lists all.
    pub asset: Option<AssetId>,
    /// The range to search, as the height and offset of an [`EntryLocation`].
    pub places: RangeInclusive<(Height, u32)>,
    /// The order of the result, and so which end of the range it starts from.
    pub newest_first: bool,
    /// The most locations to return.
    pub limit: usize,
}

impl Holding {
    /// What `account` has of `asset`. It is zero if there is no account.
    pub fn of(account: Option<&Account>, asset: AssetId) -> Self {
        account
            .map(|account| Self { available: account.balance(asset), held: account.held(asset) })
            .unwrap_or_default()
    }

    /// Available and held together.
    pub fn total(&self) -> u128 {
        self.available + self.held
    }
}

pub(super) fn gaps_in(covered: &Heights, heights: RangeInclusive<Height>) -> Heights {
    if heights.is_empty() { Heights::default() } else { Heights::of(heights).without(covered) }
}

impl Archive {
    /// The blocks among `heights` that [`Self::add_to_history`] has yet to be given.
    pub fn history_gaps(&self, heights: RangeInclusive<Height>) -> Heights {
        gaps_in(&self.index.history_heights(), *heights.start().max(&1)..=*heights.end())
    }

    /// The first block from which on histories and past balances can be given, or will be once they are built.
    ///
    /// It is above [`Self::oldest_height`] if a pruned node has lost its index, or has started from a snapshot: the
    /// rows of a block need the state before it, which only a replay from block 1 could bring back.
    pub fn oldest_in_histories(&self) -> Height {
        let (oldest, covered) = (self.oldest_height(), self.index.history_heights());
        let newest_run = covered.runs().next_back().map(|run| *run.start());
        if oldest == 1 { 1 } else { newest_run.unwrap_or(self.height() + 1).max(oldest) }
    }

    /// Fails unless the rows that have just been read for `heights` were all. `gaps` must be from before that read.
    fn require_rows(&self, heights: RangeInclusive<Height>, gaps: Heights) -> Result<(), StoreError> {
        let (last_gap, oldest) = (gaps.within(heights.clone()).runs().next_back(), self.oldest_height());
        match last_gap {
            _ if heights.is_empty() => Ok(()),
            Some(_) if oldest == 1 => Err(StoreError::Unindexed(gaps)),
            Some(gap) => Err(StoreError::Pruned { oldest: self.oldest_in_histories().max(gap.end() + 1) }),
            None => self.require_retained(*heights.start()),
        }
    }

    /// The first name of [`Self::history`].
    pub fn postings(&self, query: &HistoryQuery) -> Result<Vec<EntryLocation>, StoreError> {
        self.history(query)
    }

    /// The first name of [`Self::entry_at`].
    pub fn posted(&self, location: EntryLocation) -> Result<TransactionWithStatus, StoreError> {
        self.entry_at(location)
    }

    /// Where the account's transactions are stored. Read each with [`Self::entry_at`]. It fails with
    /// [`StoreError::Unindexed`] if a block that is not in the histories yet could change the result, and with
    /// [`StoreError::Pruned`] if one below [`Self::oldest_in_histories`] could.
    pub fn history(&self, query: &HistoryQuery) -> Result<Vec<EntryLocation>, StoreError> {
        self.history_of(std::slice::from_ref(&query.account), query)
    }

    /// [`Self::history`] of several accounts together, in place of the query's own.
    pub fn history_of(
        &self,
        accounts: &[PublicKey],
        query: &HistoryQuery,
    ) -> Result<Vec<EntryLocation>, StoreError> {
        let HistoryQuery { asset, ref places, newest_first, limit, .. } = *query;
        if places.is_empty() {
            return Ok(Vec::new());
        }
        let mut heights = places.start().0..=places.end().0;
        // Before the rows are read, since a gap may be filled meanwhile.
        let gaps = self.history_gaps(heights.clone());
        let mut prefixes = Vec::new();
        for account in accounts {
            prefixes.extend(match asset {
                Some(_) => vec![RowPrefix::of(account, asset)],
                None => self.index.prefixes(account, heights.clone())?,
            });
        }
        let mut found = BTreeSet::new();
        for prefix in prefixes {
            let (mut rows, mut room) = (self.index.rows(prefix, heights.clone(), newest_first), limit);
            while room > 0
                && let Some(row) = rows.next()
            {
                let mut locations = row?.locations;
                if newest_first {
                    locations.reverse();
                }
                let wanted = locations
                    .into_iter()
                    .filter(|location| places.contains(&(location.height, location.offset)));
                for location in wanted.take(room) {
                    found.insert(location);
                    room -= 1;
                }
            }
            while found.len() > limit {
                if newest_first {
                    found.pop_first()
                } else {
                    found.pop_last()
                };
            }
            // With the page full, nothing beyond its far end matters.
            heights = match (found.first(), found.last()) {
                (Some(oldest), _) if found.len() == limit && newest_first => oldest.height..=*heights.end(),
                (_, Some(newest)) if found.len() == limit => *heights.start()..=newest.height,
                _ => heights,
            };
        }
        self.require_rows(heights, gaps)?;
        Ok(if newest_first { found.into_iter().rev().collect() } else { found.into_iter().collect() })
    }

    /// Reads the transaction at a location from [`Self::history`].
    pub fn entry_at(
        &self,
        EntryLocation { height, offset, length, commuting }: EntryLocation,
    ) -> Result<TransactionWithStatus, StoreError> {
        self.watching(height, || {
            let bytes =
                self.blocks.get(height, Part::Body, offset as usize..offset as usize + length as usize)?;
            let Entry { transaction, outcome } =
                decode_exact(&bytes, &self.genesis).map_err(damaged(height))?;
            Ok(TransactionWithStatus {
                transaction,
                standing: TransactionStatus::Stored { height, commuting, outcome },
            })
        })
    }

    /// Reads the entries at ascending locations. Those that lie close together share one read.
    pub(super) fn entries_at<'a>(
        &'a self,
        locations: &'a [EntryLocation],
    ) -> impl Iterator<Item = Result<Entry, StoreError>> {
        let end = |location: &EntryLocation| (location.offset + location.length) as usize;
        let is_close = move |a: &EntryLocation, b: &EntryLocation| {
            a.height == b.height && b.offset as usize <= end(a) + CHUNK_BYTES
        };
        locations.chunk_by(is_close).flat_map(|close| close.chunks(64)).flat_map(move |close| {
            let (height, start) = (close[0].height, close[0].offset as usize);
            let entries = self.watching(height, || {
                let bytes = self.blocks.get(height, Part::Body, start..end(&close[close.len() - 1]))?;
                let decode = |location: &EntryLocation| {
                    let own = bytes
                        .get(location.offset as usize - start..end(location) - start)
                        .unwrap_or_default();
                    decode_exact(own, &self.genesis).map_err(damaged(height))
                };
                close.iter().map(decode).collect::<Result<Vec<Entry>, _>>()
            });
            entries.map_or_else(
                |cause| Either::Left(std::iter::once(Err(cause))),
                |all| Either::Right(all.into_iter().map(Ok)),
            )
        })
    }

    /// The balance changes that a stored transaction made, which are none if it failed. They are those that execution
    /// emitted for it. `state` is the state after its block, or any later one.
    pub fn balance_changes(
        &self,
        transaction: &Transaction,
        outcome: Outcome,
        state: &State,
    ) -> Result<Vec<BalanceChange>, StoreError> {
        if outcome != Outcome::Succeeded {
            return Ok(Vec::new());
        }
        Ok(transaction.balance_changes(self.hold_closed_by(transaction, state)?.as_ref(), state).collect())
    }

    /// [`Self::balance_changes`] joined with [`Transaction::parties`].
    pub fn stakes(
        &self,
        transaction: &Transaction,
        outcome: Outcome,
        state: &State,
    ) -> Result<Vec<Stake>, StoreError> {
        let hold =
            if outcome == Outcome::Succeeded { self.hold_closed_by(transaction, state)? } else { None };
        let changes =
            transaction.balance_changes(hold.as_ref(), state).filter(|_| outcome == Outcome::Succeeded);
        Ok(stakes(transaction.parties(outcome, hold.as_ref(), state), changes.collect()))
    }

    /// The state forgets old closed holds. One of those is read from its note, or else from the transaction that placed
    /// it, for a block of format 1. Only later blocks can have drawn on a hold before closing it.
    fn hold_closed_by(&self, transaction: &Transaction, state: &State) -> Result<Option<Hold>, StoreError> {
        let Some(id) = transaction.closed_hold() else { return Ok(None) };
        if let Some(hold) = state.records().hold(id) {
            return Ok(Some(hold.clone()));
        }
        if let Some(place) = self.index.get(&transaction.id())? {
            let (heights, gaps) =
                (place.height..=place.height, self.history_gaps(place.height..=place.height));
            if let Some(note) = self.index.hold_note(id, place.height, transaction.id())? {
                return Ok(Some(note.hold));
            }
            self.require_rows(heights, gaps)?;
        }
        Ok(self.find(id)?.and_then(|found| found.transaction.placed_hold(state)))
    }

    /// The account's balances just before the first of `heights`, for each asset that those blocks may have
    /// changed. Its balances in other assets are the same before and after them.
    pub fn holdings_before(
        &self,
        account: &PublicKey,
        heights: RangeInclusive<Height>,
    ) -> Result<BTreeMap<AssetId, Holding>, StoreError> {
        let (gaps, mut holdings) = (self.history_gaps(heights.clone()), BTreeMap::new());
        for prefix in self.index.prefixes(account, heights.clone())? {
            let first = self.index.rows(prefix, heights.clone(), false).next().transpose()?;
            holdings.extend(prefix.asset().zip(first.map(|row| row.before)));
        }
        self.require_rows(heights, gaps).map(|()| holdings)
    }

    /// [`Self::holdings_before`] in one asset. `None` if those blocks have not changed it.
    pub fn holding_before(
        &self,
        account: &PublicKey,
        asset: AssetId,
        heights: RangeInclusive<Height>,
    ) -> Result<Option<Holding>, StoreError> {
        let gaps = self.history_gaps(heights.clone());
        let first = self
            .index
            .rows(RowPrefix::of(account, Some(asset)), heights.clone(), false)
            .next()
            .transpose()?;
        self.require_rows(heights, gaps).map(|()| first.map(|row| row.before))
    }

    /// An asset's supply just before the first of `heights`. `None` if those blocks have not changed it.
    pub fn supply_before(
        &self,
        asset: AssetId,
        heights: RangeInclusive<Height>,
    ) -> Result<Option<u128>, StoreError> {
        let gaps = self.posting_gaps(heights.clone());
        let first =
            self.index.rows(RowPrefix::of_supply(asset), heights.clone(), false).next().transpose()?;
        self.require_postings(heights, gaps).map(|()| first.map(|row| row.before.available))
    }

    /// Whether one of these blocks has opened the account. It says no for a block that has no postings yet.
    pub fn was_opened_in(
        &self,
        account: &PublicKey,
        heights: RangeInclusive<Height>,
    ) -> Result<bool, StoreError> {
        let first = self.index.rows(RowPrefix::of(account, None), heights, false).next().transpose()?;
        Ok(first.is_some_and(|row| row.is_new))
    }
}
