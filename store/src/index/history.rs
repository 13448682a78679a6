//! Accounts' histories: one row for each account, asset and block.
//!
//! ```text
//! key    16 bytes of the hash of the account's key | asset + 1 as u32, or 0 | height u64     big-endian
//! value  available | held | for each transaction: offset less the one before | length * 2 + commuting     LEB128
//! ```
//!
//! The amounts are those *before* the block. So a past balance needs only the blocks since, and none from genesis.

use std::ops::RangeInclusive;

use fjall::Slice;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{AssetId, Height};

use super::Index;
use super::table::Key;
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
        let hash = Hash::of(&account.0);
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
    fn bytes(&self) -> Slice {
        let ((RowPrefix { account: [high, low], number }, height), mut bytes) = (self, [0; 28]);
        bytes[..8].copy_from_slice(&high.to_be_bytes());
        bytes[8..16].copy_from_slice(&low.to_be_bytes());
        bytes[16..20].copy_from_slice(&number.to_be_bytes());
        bytes[20..].copy_from_slice(&height.to_be_bytes());
        bytes.into()
    }

    fn of(bytes: &[u8]) -> Option<Self> {
        let (high, rest) = bytes.split_first_chunk()?;
        let (low, rest) = rest.split_first_chunk()?;
        let (number, height) = rest.split_first_chunk()?;
        let prefix =
            RowPrefix { account: [*high, *low].map(u64::from_be_bytes), number: u32::from_be_bytes(*number) };
        Some((prefix, Height::from_be_bytes(height.try_into().ok()?)))
    }
}

pub(crate) struct Row {
    pub before: Holding,
    /// Ascending.
    pub locations: Vec<EntryLocation>,
}

fn put_number(bytes: &mut Vec<u8>, mut number: u128) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn numbers(bytes: &[u8]) -> impl Iterator<Item = u128> {
    let number =
        |digits: &[u8]| digits.iter().rev().fold(0, |number, digit| number << 7 | u128::from(digit & 0x7f));
    bytes.split_inclusive(|byte| *byte < 0x80).map(number)
}

impl Row {
    fn write(&self, bytes: &mut Vec<u8>) {
        put_number(bytes, self.before.available);
        put_number(bytes, self.before.held);
        let mut last_offset = 0;
        for EntryLocation { offset, length, commuting, .. } in &self.locations {
            put_number(bytes, (offset - std::mem::replace(&mut last_offset, *offset)).into());
            put_number(bytes, u128::from(*length) * 2 + u128::from(*commuting));
        }
    }

    fn read(height: Height, value: &[u8]) -> Option<Self> {
        let mut numbers = numbers(value);
        let before = Holding { available: numbers.next()?, held: numbers.next()? };
        let mut offset = 0u32;
        let locations = std::iter::from_fn(|| {
            offset = offset.checked_add(numbers.next()?.try_into().ok()?)?;
            let size = numbers.next()?;
            Some(EntryLocation { height, offset, length: (size / 2) as u32, commuting: size % 2 == 1 })
        });
        Some(Self { before, locations: locations.collect() })
    }
}

impl Index {
    /// The blocks whose rows it has.
    pub fn history_heights(&self) -> Heights {
        self.coverage.lock().history.clone()
    }

    pub fn add_history(
        &self,
        height: Height,
        rows: impl Iterator<Item = (RowPrefix, Row)>,
    ) -> Result<(), StoreError> {
        let mut value = Vec::new();
        let rows = rows.map(|(prefix, row)| {
            value.clear();
            row.write(&mut value);
            ((prefix, height), Slice::from(&value[..]))
        });
        self.change(|| {
            let bytes = self.history.insert(rows);
            self.coverage.lock().history.insert(height..=height);
            bytes
        })
    }

    /// The prefixes under which an account has any row. Each costs one seek.
    pub fn prefixes(&self, account: &PublicKey) -> Result<Vec<RowPrefix>, StoreError> {
        let (mut from, mut prefixes) = ((RowPrefix::of(account, None), 0), Vec::new());
        let end = (RowPrefix { number: u32::MAX, ..from.0 }, Height::MAX);
        while let Some(row) = self.history.range(from..=end, false).next() {
            let ((prefix, _), _) = self.watching(row)?;
            from = (prefix, Height::MAX);
            prefixes.push(prefix);
        }
        Ok(prefixes)
    }

    /// `heights` must not be empty.
    pub fn rows(
        &self,
        prefix: RowPrefix,
        heights: RangeInclusive<Height>,
        newest_first: bool,
    ) -> impl Iterator<Item = Result<Row, StoreError>> {
        let rows = self.history.range((prefix, *heights.start())..=(prefix, *heights.end()), newest_first);
        rows.filter_map(|row| {
            self.watching(row).map(|((_, height), value)| Row::read(height, &value)).transpose()
        })
    }
}
