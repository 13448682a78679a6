//! Reading postings: every balance change, in the order of execution. If the index lacks a block that could change an
//! answer, the answer is an error and never a shorter list.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Action, AssetId, BalanceChange, Height, PostingKind, State, Transaction};

use super::Archive;
use super::history::gaps_in;
use crate::index::history::RowPrefix;
use crate::index::notes::{HoldNote, LAPSE, Texts};
use crate::index::postings::{POSTINGS_IN_PIECE, Source, StoredPosting};
use crate::{Heights, StoreError};

/// The most blocks that one call goes through, unless it is for some accounts only.
const MAX_BLOCKS_SCANNED: u64 = 2_048;

/// A posting's block, and its index among that block's postings.
pub type PostingPlace = (Height, u32);

/// One balance change, as books record it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BookEntry {
    /// It is the same on every node.
    pub place: PostingPlace,
    /// Why the balance has changed.
    pub kind: PostingKind,
    /// The account, the asset and the amounts.
    pub change: BalanceChange,
    /// The account on the other side, if there is just one.
    pub counterparty: Option<PublicKey>,
    /// What the account has of the asset afterwards, available and held together.
    pub balance: u128,
    /// `None` for an opening balance and for a lapse.
    pub transaction: Option<Hash>,
    /// The hold that it places, draws on or closes.
    pub hold: Option<Hash>,
    /// The hold's if that has one, and otherwise the transaction's.
    pub memo: String,
    /// The hold's if that has one, and otherwise the transaction's.
    pub reference: Option<String>,
}

/// Which postings [`Archive::read_postings`] should give.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PostingQuery {
    /// The first place that may be given.
    pub from: PostingPlace,
    /// The last block.
    pub last: Height,
    /// The most to give, which must not be 0.
    pub limit: usize,
    /// Only those of these accounts. `None` gives all.
    pub accounts: Option<Vec<PublicKey>>,
    /// With `accounts`, only those in this asset.
    pub asset: Option<AssetId>,
    /// With `accounts`, only lapses.
    pub only_lapses: bool,
}

impl PostingQuery {
    /// For all accounts. Set the other fields afterwards.
    pub fn new(from: PostingPlace, last: Height, limit: usize) -> Self {
        Self { from, last, limit, accounts: None, asset: None, only_lapses: false }
    }
}

type Found = Vec<(PostingPlace, StoredPosting)>;

impl Archive {
    /// The blocks among `heights` that have no postings yet. Block 0 counts too.
    pub fn posting_gaps(&self, heights: RangeInclusive<Height>) -> Heights {
        gaps_in(&self.index.posting_heights(), heights)
    }

    /// Fails unless the postings that have just been read for `heights` were all. `gaps` must be from before that read.
    pub(super) fn require_postings(
        &self,
        heights: RangeInclusive<Height>,
        gaps: Heights,
    ) -> Result<(), StoreError> {
        let oldest = self.oldest_height();
        match gaps.within(heights.clone()).runs().next_back() {
            _ if heights.is_empty() => Ok(()),
            Some(_) if oldest == 1 => Err(StoreError::Unindexed(gaps)),
            _ if oldest == 1 => Ok(()),
            None if *heights.start() >= oldest => Ok(()),
            _ => {
                let covered = self.index.posting_heights().runs().next_back().map(|run| *run.start());
                Err(StoreError::Pruned { oldest: covered.unwrap_or(self.height() + 1).max(oldest) })
            }
        }
    }

    /// Postings in order, and the place at which to go on, unless those were all up to the query's last block. There may
    /// be fewer than its limit even so. `state` is that after the last block, or any later one.
    pub fn read_postings(
        &self,
        query: &PostingQuery,
        state: &State,
    ) -> Result<(Vec<BookEntry>, Option<PostingPlace>), StoreError> {
        // Before the rows are read, since a gap may be filled meanwhile.
        let gaps = self.posting_gaps(query.from.0..=query.last);
        let (found, next) = match &query.accounts {
            Some(accounts) => self.postings_of(accounts, query)?,
            None => self.all_postings(query)?,
        };
        let described = self.describe(&found, state, !query.only_lapses);
        self.require_postings(query.from.0..=next.map_or(query.last, |(height, _)| height), gaps)?;
        Ok((described?, next))
    }

    fn all_postings(
        &self,
        &PostingQuery { from, last, limit, .. }: &PostingQuery,
    ) -> Result<(Found, Option<PostingPlace>), StoreError> {
        let (mut found, (mut height, mut index)) = (Found::new(), from);
        while height <= last {
            if found.len() == limit || height - from.0 == MAX_BLOCKS_SCANNED {
                return Ok((found, Some((height, index))));
            }
            let piece = self.index.piece(height, index / POSTINGS_IN_PIECE)?;
            let rest = piece.get((index % POSTINGS_IN_PIECE) as usize..).unwrap_or_default();
            let taken = rest.len().min(limit - found.len());
            found.extend(
                rest[..taken].iter().zip(index..).map(|(posting, index)| ((height, index), *posting)),
            );
            let is_block_done = taken == rest.len() && piece.len() < POSTINGS_IN_PIECE as usize;
            (height, index) = if is_block_done { (height + 1, 0) } else { (height, index + taken as u32) };
        }
        Ok((found, None))
    }

    fn postings_of(
        &self,
        accounts: &[PublicKey],
        query: &PostingQuery,
    ) -> Result<(Found, Option<PostingPlace>), StoreError> {
        // One more than the limit, which shows where to go on.
        let (mut places, wanted, mut last) = (BTreeSet::new(), query.limit + 1, query.last);
        for account in accounts {
            let prefixes = match query.asset {
                Some(asset) => vec![RowPrefix::of(account, Some(asset))],
                None => self.index.prefixes(account, query.from.0..=last)?,
            };
            for prefix in prefixes.into_iter().filter(|prefix| prefix.asset().is_some()) {
                let (mut rows, mut room) = (self.index.rows(prefix, query.from.0..=last, false), wanted);
                while room > 0
                    && let Some(row) = rows.next().transpose()?
                {
                    let own = row.postings.iter().filter(|(_, is_lapse)| *is_lapse || !query.only_lapses);
                    for place in own
                        .map(|(index, _)| (row.height, *index))
                        .filter(|place| *place >= query.from)
                        .take(room)
                    {
                        places.insert(place);
                        room -= 1;
                    }
                }
                while places.len() > wanted {
                    places.pop_last();
                }
                // With the page full, nothing beyond its end matters.
                last = places.last().filter(|_| places.len() == wanted).map_or(last, |(height, _)| *height);
            }
        }
        let next = (places.len() == wanted).then(|| places.pop_last()).flatten();
        let (places, mut found) = (Vec::from_iter(places), Found::new());
        let piece_of = |(height, index): &PostingPlace| (*height, index / POSTINGS_IN_PIECE);
        for together in places.chunk_by(|a, b| piece_of(a) == piece_of(b)) {
            let (height, number) = piece_of(&together[0]);
            let piece = self.index.piece(height, number)?;
            for place in together {
                let posting = piece.get((place.1 % POSTINGS_IN_PIECE) as usize);
                found.push((
                    *place,
                    *posting.ok_or_else(|| StoreError::Unindexed(Heights::of(height..=height)))?,
                ));
            }
        }
        Ok((found, next))
    }

    fn describe(
        &self,
        found: &Found,
        state: &State,
        waits_for_texts: bool,
    ) -> Result<Vec<BookEntry>, StoreError> {
        let by_source = found.chunk_by(|a, b| a.0.0 == b.0.0 && a.1.source == b.1.source);
        let location = |own: &[(_, StoredPosting)]| {
            if let Source::Entry(it) = own[0].1.source { Some(it) } else { None }
        };
        let locations: Vec<_> = by_source.clone().filter_map(location).collect();
        let (mut transactions, mut entries) = (self.entries_at(&locations), Vec::with_capacity(found.len()));
        for own in by_source {
            let (place @ (height, _), StoredPosting { source, balance, .. }) = own[0];
            let plain = |kind, change| BookEntry {
                place,
                kind,
                change,
                balance,
                counterparty: None,
                transaction: None,
                hold: None,
                memo: String::new(),
                reference: None,
            };
            match source {
                Source::Opening { account, asset, held } => {
                    entries.push(plain(
                        PostingKind::Opening,
                        BalanceChange::opening(account, asset, balance - held, held),
                    ));
                }
                Source::Lapse(id) => {
                    let HoldNote { hold, texts } = self.noted_hold(&id, height, LAPSE, waits_for_texts)?;
                    let (Texts { memo, reference }, lapse) =
                        (texts.unwrap_or_default(), plain(PostingKind::Lapse, hold.lapse_change()));
                    entries.push(BookEntry {
                        counterparty: Some(hold.to),
                        hold: Some(id),
                        memo,
                        reference,
                        ..lapse
                    });
                }
                Source::Entry(_) => {
                    let entry = transactions.next().ok_or(StoreError::DamagedBlock(height))??;
                    self.describe_transaction(&entry.transaction, own, state, &mut entries)?;
                }
            }
        }
        Ok(entries)
    }

    fn describe_transaction(
        &self,
        transaction: &Transaction,
        own: &[(PostingPlace, StoredPosting)],
        state: &State,
        entries: &mut Vec<BookEntry>,
    ) -> Result<(), StoreError> {
        let (id, height, Texts { memo, reference }) = (transaction.id(), own[0].0.0, Texts::of(transaction));
        let note =
            transaction.closed_hold().map(|hold| self.noted_hold(hold, height, id, true)).transpose()?;
        let (hold, of_hold) = note.map(|note| (note.hold, note.texts.unwrap_or_default())).unzip();
        let of_hold = of_hold.unwrap_or_default();
        let (memo, reference) =
            (if of_hold.memo.is_empty() { memo } else { of_hold.memo }, of_hold.reference.or(reference));
        let changes: Vec<_> = transaction.balance_changes(hold.as_ref(), state).collect();
        for &(place, StoredPosting { number, balance, .. }) in own {
            let change = *changes.get(number as usize).ok_or(StoreError::DamagedBlock(height))?;
            let (kind, counterparty) = transaction.posting(&changes, number as usize, hold.as_ref());
            let hold = match transaction.effective_action().1 {
                Action::Hold { .. } => Some(id),
                // Each part has two postings.
                Action::Seize(seizure) => seizure.parts.get(number as usize / 2).and_then(|part| part.hold),
                _ => transaction.closed_hold().copied(),
            };
            let (memo, reference) = (memo.clone(), reference.clone());
            entries.push(BookEntry {
                place,
                kind,
                change,
                counterparty,
                balance,
                transaction: Some(id),
                hold,
                memo,
                reference,
            });
        }
        Ok(())
    }

    /// A note lacks its texts if its block was entered before the one that placed the hold, as behind a snapshot.
    /// A stream of blocks or receipts does not wait for them, since it would stand still until the old blocks have come.
    fn noted_hold(
        &self,
        hold: &Hash,
        height: Height,
        by: Hash,
        waits_for_texts: bool,
    ) -> Result<HoldNote, StoreError> {
        let note = self.index.hold_note(hold, height, by)?;
        let mut note = note.ok_or_else(|| StoreError::Unindexed(Heights::of(height..=height)))?;
        if note.texts.is_none() {
            note.texts = match self.find_retained(hold) {
                Err(StoreError::Missing { .. }) if !waits_for_texts => None,
                found => found?.map(|placing| Texts::of(&placing.transaction)),
            };
        }
        Ok(note)
    }
}
