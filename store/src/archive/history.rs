//! Writing and reading accounts' histories. An answer that a block without its rows could change is an error.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::RangeInclusive;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{
    Account, AssetId, Block, Entry, Found, Height, Outcome, Standing, State, Transaction, decode_exact,
};

use super::{Archive, lock};
use crate::chunks::Part;
use crate::index::history::{Holding, Posting, Row, Shelf};
use crate::layout::damaged;
use crate::stakes::{Stake, hold_closed_by, hold_placed_by, stakes};
use crate::{Heights, StoreError};

/// An account, and the asset if any.
type Holder = (PublicKey, Option<AssetId>);

/// A stretch of one account's history.
pub struct Stretch {
    pub account: PublicKey,
    pub asset: Option<AssetId>,
    /// Of heights and offsets.
    pub places: RangeInclusive<(Height, u32)>,
    pub newest_first: bool,
    pub limit: usize,
}

impl Holding {
    pub fn of(account: Option<&Account>, asset: AssetId) -> Self {
        account
            .map(|account| Self { available: account.balance(asset), held: account.held(asset) })
            .unwrap_or_default()
    }
}

impl Archive {
    /// Adds a stored block, given the states around it. Returns each holding that it may have changed, as it was before.
    pub fn add_to_history(
        &self,
        before: &State,
        block: &Block,
        after: &State,
    ) -> Result<Vec<(PublicKey, AssetId, Holding)>, StoreError> {
        let (postings, mut touched) = (self.postings_in(before, block, after)?, Vec::new());
        let by_holder = postings.chunk_by(|a, b| a.0 == b.0);
        let keys: Vec<_> = by_holder.clone().map(|own| own[0].0.0).collect();
        let rows = by_holder.zip(before.accounts_of(&keys)).map(|(own, earlier)| {
            let (account, asset) = own[0].0;
            let holding = asset.map(|asset| Holding::of(earlier, asset)).unwrap_or_default();
            touched.extend(asset.map(|asset| (account, asset, holding)));
            let postings = own.iter().filter_map(|(_, posting)| *posting).collect();
            (Shelf::of(&account, asset), Row { before: holding, postings })
        });
        let _writing = lock(&self.writing);
        self.index.add_history(block.header.height, rows)?;
        Ok(touched)
    }

    /// Sorted. A hold that lapses changes a balance with no transaction, and so has no posting.
    fn postings_in(
        &self,
        before: &State,
        Block { header, entries }: &Block,
        after: &State,
    ) -> Result<Vec<(Holder, Option<Posting>)>, StoreError> {
        let lapsing = before.records().holds_lapsing_by(header.time_ms);
        let mut postings: Vec<_> = lapsing.map(|hold| ((hold.from, Some(hold.asset)), None)).collect();
        let (mut new_holds, mut end) = (HashMap::new(), 0);
        for (entry @ Entry { transaction, outcome }, place) in entries.iter().zip(0..) {
            let (offset, length) = (end, borsh::object_length(entry).map_err(damaged(header.height))? as u32);
            end += length;
            if transaction.is_universal()
                && self.index.get(&transaction.id())?.is_some_and(|first| first.height < header.height)
            {
                continue;
            }
            new_holds.extend(hold_placed_by(transaction, after).map(|hold| (transaction.id(), hold)));
            let hold =
                hold_closed_by(transaction).and_then(|id| before.records().hold(id).or(new_holds.get(id)));
            let posting =
                Posting { height: header.height, offset, length, commuting: place < header.commuting_count };
            let stakes = stakes(transaction, *outcome, hold, after).into_iter();
            postings.extend(stakes.map(|stake| ((stake.account, stake.asset), Some(posting))));
        }
        postings.sort_unstable();
        postings.dedup();
        Ok(postings)
    }

    /// Those among `heights` that have yet to be added.
    pub fn history_gaps(&self, heights: RangeInclusive<Height>) -> Heights {
        let (mut gaps, mut next, last) = (Heights::default(), *heights.start().max(&1), *heights.end());
        for covered in self.index.history_heights().runs() {
            gaps.insert(next..=last.min(covered.start() - 1));
            next = next.max(covered.end() + 1);
        }
        gaps.insert(next..=last);
        gaps
    }

    pub fn postings(&self, stretch: &Stretch) -> Result<Vec<Posting>, StoreError> {
        let Stretch { account, asset, ref places, newest_first, limit } = *stretch;
        if places.is_empty() {
            return Ok(Vec::new());
        }
        let mut heights = places.start().0..=places.end().0;
        // Before the rows are read, since a gap may be filled meanwhile.
        let gaps = self.history_gaps(heights.clone());
        let shelves =
            if asset.is_some() { vec![Shelf::of(&account, asset)] } else { self.index.shelves(&account)? };
        let mut found = BTreeSet::new();
        for shelf in shelves {
            let (mut rows, mut room) = (self.index.rows(shelf, heights.clone(), newest_first), limit);
            while room > 0
                && let Some(row) = rows.next()
            {
                let mut postings = row?.postings;
                if newest_first {
                    postings.reverse();
                }
                let wanted =
                    postings.into_iter().filter(|posting| places.contains(&(posting.height, posting.offset)));
                for posting in wanted.take(room) {
                    found.insert(posting);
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
        if gaps.runs().any(|gap| gap.start() <= heights.end() && heights.start() <= gap.end()) {
            return Err(StoreError::Unindexed(gaps));
        }
        Ok(if newest_first { found.into_iter().rev().collect() } else { found.into_iter().collect() })
    }

    pub fn posted(
        &self,
        Posting { height, offset, length, commuting }: Posting,
    ) -> Result<Found, StoreError> {
        self.watching(height, || {
            let bytes =
                self.chunks.get(height, Part::Body, offset as usize..offset as usize + length as usize)?;
            let Entry { transaction, outcome } =
                decode_exact(&bytes, &self.genesis).map_err(damaged(height))?;
            Ok(Found { transaction, standing: Standing::Stored { height, commuting, outcome } })
        })
    }

    /// Of a stored transaction. `state` is no older than its block.
    pub fn stakes(
        &self,
        transaction: &Transaction,
        outcome: Outcome,
        state: &State,
    ) -> Result<Vec<Stake>, StoreError> {
        let hold = match hold_closed_by(transaction).filter(|_| outcome == Outcome::Succeeded) {
            Some(id) => match state.records().hold(id) {
                Some(hold) => Some(hold.clone()),
                None => self.find(id)?.and_then(|found| hold_placed_by(&found.transaction, state)),
            },
            None => None,
        };
        Ok(stakes(transaction, outcome, hold.as_ref(), state))
    }

    /// What an account had, before `heights`, of each asset that those blocks may have changed.
    pub fn holdings_before(
        &self,
        account: &PublicKey,
        heights: RangeInclusive<Height>,
    ) -> Result<BTreeMap<AssetId, Holding>, StoreError> {
        let (gaps, mut holdings) = (self.history_gaps(heights.clone()), BTreeMap::new());
        if !gaps.is_empty() {
            return Err(StoreError::Unindexed(gaps));
        }
        for shelf in if heights.is_empty() { Vec::new() } else { self.index.shelves(account)? } {
            let first = self.index.rows(shelf, heights.clone(), false).next().transpose()?;
            holdings.extend(shelf.asset().zip(first.map(|row| row.before)));
        }
        Ok(holdings)
    }
}
