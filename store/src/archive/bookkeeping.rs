//! Entering a block in the books: the accounts' histories, the postings, and the notes on holds.

use std::collections::HashMap;

use itertools::Itertools;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{
    AssetId, BalanceChange, BalanceChanges, Block, Cause, Delta, Entry, Height, Hold, HoldStatus, Outcome,
    State,
};

use super::nonces::Nonces;
use super::{Archive, lock};
use crate::StoreError;
use crate::index::history::{EntryLocation, Holding, Row, RowPrefix};
use crate::index::notes::{HoldNote, LAPSE, Texts};
use crate::index::postings::{POSTINGS_IN_PIECE, Source, StoredPosting};
use crate::layout::damaged;

/// How many of block 0's postings are added at once.
const OPENINGS_AT_ONCE: usize = 128 * POSTINGS_IN_PIECE as usize;

/// An account, and the asset if any.
type Holder = (PublicKey, Option<AssetId>);

/// Something that goes into a holder's row.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Item {
    Entry(EntryLocation),
    /// By its index in the block.
    Posting(u32),
}

/// One block, as it is being entered.
struct Books<'a> {
    archive: &'a Archive,
    height: Height,
    before: &'a State,
    /// The holds that the block has placed or drawn on so far.
    holds: HashMap<Hash, HoldNote>,
    notes: Vec<(Hash, Hash, HoldNote)>,
    items: Vec<(Holder, Item)>,
    postings: Vec<StoredPosting>,
}

impl Books<'_> {
    /// Notes the hold as `by` has found it, and returns that. `changes` are those of `by`.
    fn note_hold(
        &mut self,
        id: &Hash,
        by: Hash,
        changes: &[BalanceChange],
    ) -> Result<Option<Hold>, StoreError> {
        if let Some(hold) = self.before.records().hold(id).filter(|_| !self.holds.contains_key(id)) {
            let texts = self.archive.index.hold_note_after(id, 0)?.and_then(|note| note.texts);
            self.holds.insert(*id, HoldNote { hold: hold.clone(), texts });
        }
        let Some(mut note) = self.holds.get(id).cloned() else { return Ok(None) };
        // Parts and seizures may have left less than was placed.
        (note.hold.amount, note.hold.status) =
            (changes.iter().map(|change| change.held.loss()).sum(), HoldStatus::Open);
        let hold = note.hold.clone();
        self.notes.push((*id, by, note));
        Ok(Some(hold))
    }

    fn post(&mut self, source: Source, changes: &[BalanceChange]) {
        for (change, number) in changes.iter().zip(0..) {
            self.items
                .push(((change.account, Some(change.asset)), Item::Posting(self.postings.len() as u32)));
            self.postings.push(StoredPosting { source, number, balance: 0 });
        }
    }

    fn enter(
        &mut self,
        Entry { transaction, outcome }: &Entry,
        location: EntryLocation,
        changes: &[BalanceChange],
        after: &State,
    ) -> Result<(), StoreError> {
        let (id, has_succeeded) = (transaction.id(), *outcome == Outcome::Succeeded);
        if transaction.is_universal()
            && self.archive.index.get(&id)?.is_some_and(|first| first.height < self.height)
        {
            return Ok(());
        }
        if let Some(hold) = transaction.placed_hold(after).filter(|_| has_succeeded) {
            let note = HoldNote { hold, texts: Some(Texts::of(transaction)) };
            self.notes.push((id, id, note.clone()));
            self.holds.insert(id, note);
        }
        let hold = match transaction.closed_hold() {
            Some(hold) if has_succeeded => self.note_hold(hold, id, changes)?,
            Some(hold) => {
                self.before.records().hold(hold).or(self.holds.get(hold).map(|note| &note.hold)).cloned()
            }
            None => None,
        };
        let parties = transaction.parties(*outcome, hold.as_ref(), after);
        self.items.extend(parties.map(|party| ((party.account, party.asset), Item::Entry(location))));
        self.post(Source::Entry(location), changes);
        Ok(())
    }

    /// Goes through the block in the order of execution.
    fn enter_all(
        &mut self,
        Block { header, entries }: &Block,
        changes: &BalanceChanges,
        after: &State,
    ) -> Result<(), StoreError> {
        let (mut causes, mut offset) = (changes.by_cause().peekable(), 0);
        for place in 0..=header.transaction_count {
            let is_lapse = |(cause, _): &(Cause, _)| {
                place == header.commuting_count && matches!(cause, Cause::Lapse { .. })
            };
            while let Some((Cause::Lapse { hold, .. }, changes)) = causes.next_if(is_lapse) {
                self.note_hold(&hold, LAPSE, changes)?;
                self.post(Source::Lapse(hold), changes);
            }
            let Some(entry) = entries.get(place as usize) else { break };
            let length = borsh::object_length(entry).map_err(damaged(self.height))? as u32;
            let location = EntryLocation {
                height: self.height,
                offset,
                length,
                commuting: place < header.commuting_count,
            };
            let own = causes
                .next_if(|(cause, _)| matches!(cause, Cause::Transaction { index, .. } if *index == place));
            self.enter(entry, location, own.map_or(&[], |(_, changes)| changes), after)?;
            offset += length;
        }
        Ok(())
    }
}

fn moved(balance: u128, by: Delta) -> u128 {
    balance + by.gain() - by.loss()
}

/// The rows of the assets whose supply the block has changed.
fn supply_rows(before: &State, after: &State) -> Vec<(RowPrefix, Row)> {
    if std::ptr::eq(before.registry(), after.registry()) {
        return Vec::new();
    }
    let earlier = before.registry().assets.iter().map(|asset| asset.supply).chain(std::iter::repeat(0));
    let changed =
        (0..).zip(after.registry().assets.iter().zip(earlier)).filter(|(_, (now, was))| now.supply != *was);
    let row = |available| Row { before: Holding { available, held: 0 }, ..Row::default() };
    changed.map(|(asset, (_, was))| (RowPrefix::of_supply(asset), row(was))).collect()
}

impl Archive {
    /// Adds a stored block to the postings, and to the histories of the accounts that it concerns. `before` and `after`
    /// must be the states around it. Blocks may be added in any order.
    ///
    /// It returns each account and asset whose balance may have changed, with the balance before the block. If
    /// `after` did not come from running the block, the block is run again for its balance changes.
    pub fn add_to_history(
        &self,
        before: &State,
        block: &Block,
        after: &State,
    ) -> Result<Vec<(PublicKey, AssetId, Holding)>, StoreError> {
        let height = block.header.height;
        let changes = block.balance_changes(before, after).map_err(|_| StoreError::DamagedBlock(height))?;
        let (items, postings) =
            (Vec::with_capacity(2 * changes.all().len()), Vec::with_capacity(changes.all().len()));
        let mut books = Books {
            archive: self,
            height,
            before,
            holds: HashMap::new(),
            notes: Vec::new(),
            items,
            postings,
        };
        books.enter_all(block, &changes, after)?;
        let Books { notes, mut items, mut postings, .. } = books;
        items.sort_unstable();
        items.dedup();
        let (by_holder, mut touched) = (items.chunk_by(|a, b| a.0 == b.0), Vec::new());
        let keys: Vec<_> = by_holder.clone().map(|own| own[0].0.0).collect();
        let rows = by_holder.zip(before.accounts_of(&keys)).map(|(own, earlier)| {
            let (account, asset) = own[0].0;
            let holding = asset.map(|asset| Holding::of(earlier, asset)).unwrap_or_default();
            touched.extend(asset.map(|asset| (account, asset, holding)));
            let nonces = Nonces::of(earlier).map(|nonces| nonces.0);
            let mut row = Row { before: holding, nonces, is_new: earlier.is_none(), ..Row::default() };
            let mut balance = holding.total();
            for (_, item) in own {
                match *item {
                    Item::Entry(location) => row.locations.push(location),
                    Item::Posting(index) => {
                        let posting = &mut postings[index as usize];
                        balance = moved(balance, changes.all()[index as usize].total());
                        posting.balance = balance;
                        row.postings.push((index, matches!(posting.source, Source::Lapse(_))));
                    }
                }
            }
            (RowPrefix::of(&account, asset), row)
        });
        let _writing = lock(&self.writing);
        self.index.add_history(height, rows.chain(supply_rows(before, after)))?;
        self.index.add_postings(height, 0, &postings)?;
        self.index.add_hold_notes(height, notes)?;
        self.index.cover(height)?;
        Ok(touched)
    }

    /// Adds the balances of block 0 to the postings, unless `should_stop` ends that first. Blocks can be stored meanwhile.
    pub fn add_opening_postings(
        &self,
        genesis: &State,
        should_stop: impl Fn() -> bool,
    ) -> Result<(), StoreError> {
        let holdings = genesis.accounts().flat_map(|(key, account)| {
            let assets = account.assets().sorted_unstable().dedup();
            assets.map(move |asset| (*key, asset, Holding::of(Some(account), asset)))
        });
        for batch in &(0..).zip(holdings).chunks(OPENINGS_AT_ONCE) {
            if should_stop() {
                return Ok(());
            }
            let (mut rows, mut postings, mut first) = (Vec::new(), Vec::new(), None);
            for (index, (account, asset, holding)) in batch {
                first.get_or_insert(index);
                let row = Row { nonces: Some(0), postings: vec![(index, false)], ..Row::default() };
                rows.push((RowPrefix::of(&account, Some(asset)), row));
                let source = Source::Opening { account, asset, held: holding.held };
                postings.push(StoredPosting { source, number: 0, balance: holding.total() });
            }
            let _writing = lock(&self.writing);
            self.index.add_history(0, rows.into_iter())?;
            self.index.add_postings(0, first.unwrap_or(0), &postings)?;
        }
        self.index.cover(0)
    }

    /// Call it before pruning the blocks below `floor`, so that the holds that are open in `state` keep their memos.
    /// `state` is that after the block at `height`, which must be in the histories.
    pub fn keep_hold_notes(&self, floor: Height, state: &State, height: Height) -> Result<(), StoreError> {
        let mut notes = Vec::new();
        for id in state.records().open_holds() {
            if self.index.hold_note_after(id, floor.saturating_sub(1))?.is_none() {
                notes.extend(self.index.hold_note_after(id, 0)?.map(|note| (*id, *id, note)));
            }
        }
        if notes.is_empty() {
            return Ok(());
        }
        let _writing = lock(&self.writing);
        self.index.add_hold_notes(height, notes)?;
        self.index.sync()
    }
}
