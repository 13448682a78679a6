//! Accounts' histories: one row for each account, asset and block.
//!
//! ```text
//! key    2 | 16 bytes of the hash of the account's key | asset + 1 as u32, or 0 | height u64     big-endian
//! value  available | held | for each transaction: offset less the one before | length * 2 + commuting |
//!        nonces * 2 + is new | 0 | for each posting: (index less the one before) * 2 + is a lapse     LEB128
//! ```
//!
//! A row of format 1 ends after its transactions. An asset's supply has rows too, as if it were an account's balance.
//!
//! The amounts are those *before* the block. So a past balance needs only the blocks since, and none from genesis.

use std::ops::RangeInclusive;

use fjall::Slice;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{AssetId, Height};

use super::table::Key;
use super::{HISTORY, Index, undecodable, varint};
use crate::{Heights, StoreError};

/// Where a transaction is stored. Locations sort in the order of the chain.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct EntryLocation {
    /// The block that holds it.
    pub height: Height,
    /// Its byte offset within the block's body, which is the same on every node.
    pub offset: u32,
    pub(crate) length: u32,
    pub(crate) commuting: bool,
}

impl EntryLocation {
    /// Its length and its part of the block, as rows hold them. It is never 0.
    pub(super) fn size(&self) -> u128 {
        u128::from(self.length) * 2 + u128::from(self.commuting)
    }

    pub(super) fn sized(height: Height, offset: u32, size: u64) -> Self {
        Self { height, offset, length: (size / 2) as u32, commuting: size % 2 == 1 }
    }
}

/// What an account has of one asset, in base units.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[doc(alias = "balance")]
pub struct Holding {
    /// What it can spend.
    pub available: u128,
    /// What its open holds have set aside.
    pub held: u128,
}

/// The key prefix of one account's rows for one asset, or of its rows for transactions that concern no asset.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RowPrefix {
    /// Hashed, since a registrar can pick a key's first bytes.
    account: [u64; 2],
    /// The asset's id plus one, or 0 for no asset.
    number: u32,
}

impl RowPrefix {
    pub fn of(account: &PublicKey, asset: Option<AssetId>) -> Self {
        Self::under(Hash::of(&account.0), asset)
    }

    /// No key has this hash. A history can have rows for any key, since a back-out may name one that is no account.
    pub fn of_supply(asset: AssetId) -> Self {
        Self::under(Hash::of(b"supply"), Some(asset))
    }

    fn under(hash: Hash, asset: Option<AssetId>) -> Self {
        let words = hash.0.as_chunks().0;
        Self {
            account: [words[0], words[1]].map(u64::from_be_bytes),
            number: asset.map_or(0, |asset| asset + 1),
        }
    }

    pub fn asset(&self) -> Option<AssetId> {
        self.number.checked_sub(1)
    }
}

pub(super) type RowKey = (RowPrefix, Height);

impl Key for RowKey {
    fn bytes(&self) -> impl AsRef<[u8]> {
        let ((RowPrefix { account: [high, low], number }, height), mut bytes) = (self, [HISTORY; 29]);
        bytes[1..9].copy_from_slice(&high.to_be_bytes());
        bytes[9..17].copy_from_slice(&low.to_be_bytes());
        bytes[17..21].copy_from_slice(&number.to_be_bytes());
        bytes[21..].copy_from_slice(&height.to_be_bytes());
        bytes
    }

    fn of(bytes: &[u8]) -> Option<Self> {
        let (high, rest) = bytes.strip_prefix(&[HISTORY])?.split_first_chunk()?;
        let (low, rest) = rest.split_first_chunk()?;
        let (number, height) = rest.split_first_chunk()?;
        let prefix =
            RowPrefix { account: [*high, *low].map(u64::from_be_bytes), number: u32::from_be_bytes(*number) };
        Some((prefix, Height::from_be_bytes(height.try_into().ok()?)))
    }
}

#[derive(Default)]
pub(crate) struct Row {
    pub height: Height,
    pub before: Holding,
    /// Ascending.
    pub locations: Vec<EntryLocation>,
    /// What the archive notes of the account's nonces. Rows of format 1 have none, nor any of the fields below.
    pub nonces: Option<u64>,
    /// Whether the block has opened the account.
    pub is_new: bool,
    /// The indexes of its postings in the block, ascending, each with whether it is a lapse.
    pub postings: Vec<(u32, bool)>,
}

impl Row {
    pub(super) fn write(&self, bytes: &mut Vec<u8>) {
        varint::put(bytes, self.before.available);
        varint::put(bytes, self.before.held);
        let (mut last_offset, mut last_index) = (0, 0);
        for location in &self.locations {
            varint::put(
                bytes,
                (location.offset - std::mem::replace(&mut last_offset, location.offset)).into(),
            );
            varint::put(bytes, location.size());
        }
        let Some(nonces) = self.nonces else { return };
        varint::put(bytes, u128::from(nonces) * 2 + u128::from(self.is_new));
        varint::put(bytes, 0);
        for (index, is_lapse) in &self.postings {
            varint::put(
                bytes,
                u128::from(index - std::mem::replace(&mut last_index, *index)) * 2 + u128::from(*is_lapse),
            );
        }
    }

    fn read(height: Height, mut value: &[u8]) -> Option<Self> {
        let before = Holding { available: varint::take(&mut value)?, held: varint::take(&mut value)? };
        let (mut row, mut offset, mut index) = (Self { height, before, ..Self::default() }, 0u32, 0u32);
        while row.nonces.is_none() && !value.is_empty() {
            match (varint::take::<u128>(&mut value)?, varint::take(&mut value)?) {
                (number, 0) => {
                    (row.nonces, row.is_new) = (Some((number / 2).try_into().ok()?), number % 2 == 1)
                }
                (number, size) => {
                    offset = offset.checked_add(number.try_into().ok()?)?;
                    row.locations.push(EntryLocation::sized(height, offset, size));
                }
            }
        }
        while let Some(number) = varint::take::<u64>(&mut value) {
            index = index.checked_add((number / 2).try_into().ok()?)?;
            row.postings.push((index, number % 2 == 1));
        }
        Some(row)
    }
}

impl Index {
    /// The blocks whose rows it has.
    pub fn history_heights(&self) -> Heights {
        self.coverage.lock().history.clone()
    }

    /// Block 0 may come in several calls, and any other must come in one. Call [`Self::cover`] afterwards.
    pub fn add_history(
        &self,
        height: Height,
        rows: impl Iterator<Item = (RowPrefix, Row)>,
    ) -> Result<(), StoreError> {
        let (mut value, mut prefixes) = (Vec::new(), Vec::new());
        let rows = rows.map(|(prefix, row)| {
            value.clear();
            row.write(&mut value);
            prefixes.push(prefix);
            ((prefix, height), Slice::from(&value[..]))
        });
        self.change(|| self.history.insert(rows))?;
        if height > 0 {
            self.recent_prefixes.lock().add(height, prefixes);
        }
        Ok(())
    }

    /// The prefixes under which an account has a row in these blocks, and perhaps others of its own. Unless the blocks
    /// are among the newest, each costs one seek.
    pub fn prefixes(
        &self,
        account: &PublicKey,
        heights: RangeInclusive<Height>,
    ) -> Result<Vec<RowPrefix>, StoreError> {
        let (mut from, mut prefixes) = ((RowPrefix::of(account, None), 0), Vec::new());
        let end = (RowPrefix { number: u32::MAX, ..from.0 }, Height::MAX);
        let recent = self.recent_prefixes.lock().within(&(from.0..=end.0), &heights);
        if let Some(prefixes) = recent.or(heights.is_empty().then(Vec::new)) {
            return Ok(prefixes);
        }
        let heights = self.floor().max(*heights.start())..=self.floor().max(*heights.end());
        while let Some(row) = self.history.range(from..=end, heights.clone(), false).next() {
            let ((prefix, _), _) = self.watching(row)?;
            from = (prefix, Height::MAX);
            prefixes.push(prefix);
        }
        Ok(prefixes)
    }

    pub fn rows(
        &self,
        prefix: RowPrefix,
        heights: RangeInclusive<Height>,
        newest_first: bool,
    ) -> impl Iterator<Item = Result<Row, StoreError>> {
        let floor = Some(self.floor()).filter(|floor| *floor > 1).unwrap_or(0);
        let (first, last) = (floor.max(*heights.start()), *heights.end());
        let keys = (prefix, first)..=(prefix, last);
        let rows = (first <= last).then(|| self.history.range(keys, first..=last.max(1), newest_first));
        rows.into_iter().flatten().map(|row| {
            self.watching(
                row.and_then(|((_, height), value)| Row::read(height, &value).ok_or_else(undecodable)),
            )
        })
    }
}
