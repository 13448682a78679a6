//! Writing and reading accounts' histories. If the index lacks a block that could change an answer, the answer is
//! an error and never a shorter list.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::RangeInclusive;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{
    Account, Action, AssetId, BalanceChange, BalanceChanges, Block, Cause, Drawn, Entry, Height, Hold,
    Outcome, State, Transaction, TransactionStatus, TransactionWithStatus, decode_exact,
};

use super::nonces::Nonces;
use super::{Archive, lock};
use crate::chunks::Part;
use crate::index::history::{EntryLocation, Holding, Row, RowPrefix};
use crate::layout::damaged;
use crate::stake::{Stake, stakes};
use crate::{Heights, StoreError};

/// An account, and the asset if any.
type Holder = (PublicKey, Option<AssetId>);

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
}

/// What was left of each hold that the block has closed, by the closing transaction's id, unless that is sure to be what
/// was placed.
fn remainders(block: &Block, changes: &BalanceChanges, after: &State) -> Vec<(Hash, u128)> {
    let remainder = |(cause, changes): (Cause, &[BalanceChange])| {
        let Cause::Transaction { index, id, .. } = cause else { return None };
        let action = block.entries[index as usize].transaction.effective_action().1;
        let (Action::Capture { hold, .. } | Action::Release { hold }) = action else { return None };
        let is_whole =
            after.records().hold(hold).is_some() && after.records().drawn(hold) == Drawn::default();
        (!is_whole).then(|| (id, changes.iter().map(|change| change.held.loss()).sum()))
    };
    changes.by_cause().filter_map(remainder).collect()
}

impl Archive {
    /// Adds a stored block to the histories of the accounts that it concerns. `before` and `after` must be the
    /// states around it. Blocks may be added in any order.
    ///
    /// It returns each account and asset whose balance may have changed, with the balance before the block. If
    /// `after` did not come from running the block, the block is run again for its balance changes.
    pub fn add_to_history(
        &self,
        before: &State,
        block: &Block,
        after: &State,
    ) -> Result<Vec<(PublicKey, AssetId, Holding)>, StoreError> {
        let changes = block
            .balance_changes(before, after)
            .map_err(|_| StoreError::DamagedBlock(block.header.height))?;
        let (locations, mut touched) = (self.locations_in(before, block, &changes, after)?, Vec::new());
        let by_holder = locations.chunk_by(|a, b| a.0 == b.0);
        let keys: Vec<_> = by_holder.clone().map(|own| own[0].0.0).collect();
        let rows = by_holder.zip(before.accounts_of(&keys)).map(|(own, earlier)| {
            let (account, asset) = own[0].0;
            let holding = asset.map(|asset| Holding::of(earlier, asset)).unwrap_or_default();
            touched.extend(asset.map(|asset| (account, asset, holding)));
            let locations = own.iter().filter_map(|(_, location)| *location).collect();
            let nonces = Nonces::of(earlier).map(|nonces| nonces.0);
            (RowPrefix::of(&account, asset), Row { before: holding, nonces, locations })
        });
        let _writing = lock(&self.writing);
        self.index.add_remainders(block.header.height, remainders(block, &changes, after))?;
        self.index.add_history(block.header.height, rows)?;
        Ok(touched)
    }

    /// Whose histories the block enters, and with which of its entries, sorted. Each balance that it changes gets
    /// a row. A lapse changes one with no transaction, and so has no location.
    fn locations_in(
        &self,
        before: &State,
        Block { header, entries }: &Block,
        changes: &BalanceChanges,
        after: &State,
    ) -> Result<Vec<(Holder, Option<EntryLocation>)>, StoreError> {
        let mut locations = Vec::with_capacity(changes.all().len());
        let holder = |change: &BalanceChange| (change.account, Some(change.asset));
        for (_, changes) in
            changes.by_cause().filter(|(cause, _)| !matches!(cause, Cause::Transaction { .. }))
        {
            locations.extend(changes.iter().map(|change| (holder(change), None)));
        }
        let (mut new_holds, mut end) = (HashMap::new(), 0);
        for (entry @ Entry { transaction, outcome }, place) in entries.iter().zip(0..) {
            let (offset, length) = (end, borsh::object_length(entry).map_err(damaged(header.height))? as u32);
            end += length;
            if transaction.is_universal()
                && self.index.get(&transaction.id())?.is_some_and(|first| first.height < header.height)
            {
                continue;
            }
            new_holds.extend(transaction.placed_hold(after).map(|hold| (transaction.id(), hold)));
            let hold =
                transaction.closed_hold().and_then(|id| before.records().hold(id).or(new_holds.get(id)));
            let location = EntryLocation {
                height: header.height,
                offset,
                length,
                commuting: place < header.commuting_count,
            };
            // A transaction changes the balances of none but its parties.
            let parties = transaction.parties(*outcome, hold, after);
            locations.extend(parties.map(|party| ((party.account, party.asset), Some(location))));
        }
        locations.sort_unstable();
        locations.dedup();
        Ok(locations)
    }

    /// The blocks among `heights` that [`Self::add_to_history`] has yet to be given.
    pub fn history_gaps(&self, heights: RangeInclusive<Height>) -> Heights {
        let (mut gaps, mut next, last) = (Heights::default(), *heights.start().max(&1), *heights.end());
        for covered in self.index.history_heights().runs() {
            gaps.insert(next..=last.min(covered.start() - 1));
            next = next.max(covered.end() + 1);
        }
        gaps.insert(next..=last);
        gaps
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
        let HistoryQuery { account, asset, ref places, newest_first, limit } = *query;
        if places.is_empty() {
            return Ok(Vec::new());
        }
        let mut heights = places.start().0..=places.end().0;
        // Before the rows are read, since a gap may be filled meanwhile.
        let gaps = self.history_gaps(heights.clone());
        let prefixes = if asset.is_some() {
            vec![RowPrefix::of(&account, asset)]
        } else {
            self.index.prefixes(&account)?
        };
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

    /// The state forgets old closed holds. One of those is read from the transaction that placed it.
    fn hold_closed_by(&self, transaction: &Transaction, state: &State) -> Result<Option<Hold>, StoreError> {
        let Some(id) = transaction.closed_hold() else { return Ok(None) };
        match state.records().hold(id) {
            Some(hold) => Ok(Some(hold.clone())),
            None => {
                let placed = self.find(id)?.and_then(|found| found.transaction.placed_hold(state));
                let remainder = self.index.remainder(&transaction.id())?;
                Ok(placed.map(|placed| Hold { amount: remainder.unwrap_or(placed.amount), ..placed }))
            }
        }
    }

    /// The account's balances just before the first of `heights`, for each asset that those blocks may have
    /// changed. Its balances in other assets are the same before and after them.
    pub fn holdings_before(
        &self,
        account: &PublicKey,
        heights: RangeInclusive<Height>,
    ) -> Result<BTreeMap<AssetId, Holding>, StoreError> {
        let (gaps, mut holdings) = (self.history_gaps(heights.clone()), BTreeMap::new());
        for prefix in if heights.is_empty() { Vec::new() } else { self.index.prefixes(account)? } {
            let first = self.index.rows(prefix, heights.clone(), false).next().transpose()?;
            holdings.extend(prefix.asset().zip(first.map(|row| row.before)));
        }
        self.require_rows(heights, gaps).map(|()| holdings)
    }
}
