//! Accounts' histories: one row for each account, asset and block.
//!
//! ```text
//! key    16 bytes of the hash of the account's key | asset + 1 as u32, or 0 | height u64     big-endian
//! value  available | held | for each transaction: offset less the one before | length * 2 + commuting     LEB128
//! ```
//!
//! The amounts are those *before* the block. So a past balance needs only the blocks since, and none from genesis.

use std::ops::RangeInclusive;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{AssetId, Height, encode};

use super::Index;
use crate::{Heights, StoreError};

const COVERED: &[u8] = b"history";
/// Hashed, since a registrar can pick a key's first bytes.
const ACCOUNT_BYTES: usize = 16;
const SHELF_BYTES: usize = ACCOUNT_BYTES + size_of::<u32>();

/// Where a transaction is stored. The order is the chain's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Posting {
    pub height: Height,
    /// Within the block's body, which is the same on every node.
    pub offset: u32,
    pub(crate) length: u32,
    pub(crate) commuting: bool,
}

/// What an account has of one asset.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Holding {
    pub available: u128,
    pub held: u128,
}

/// One account's rows for one asset, or for what concerns no asset.
#[derive(Clone, Copy)]
pub(crate) struct Shelf([u8; SHELF_BYTES]);

impl Shelf {
    pub fn of(account: &PublicKey, asset: Option<AssetId>) -> Self {
        let mut bytes = [0; SHELF_BYTES];
        bytes[..ACCOUNT_BYTES].copy_from_slice(&Hash::of(&account.0).0[..ACCOUNT_BYTES]);
        bytes[ACCOUNT_BYTES..].copy_from_slice(&asset.map_or(0, |asset| asset + 1).to_be_bytes());
        Self(bytes)
    }

    pub fn asset(&self) -> Option<AssetId> {
        u32::from_be_bytes(*self.0.last_chunk()?).checked_sub(1)
    }

    fn key(&self, height: Height) -> [u8; SHELF_BYTES + size_of::<Height>()] {
        let mut key = [0; _];
        key[..SHELF_BYTES].copy_from_slice(&self.0);
        key[SHELF_BYTES..].copy_from_slice(&height.to_be_bytes());
        key
    }
}

pub(crate) struct Row {
    pub before: Holding,
    /// Ascending.
    pub postings: Vec<Posting>,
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
        for Posting { offset, length, commuting, .. } in &self.postings {
            put_number(bytes, (offset - std::mem::replace(&mut last_offset, *offset)).into());
            put_number(bytes, u128::from(*length) * 2 + u128::from(*commuting));
        }
    }

    fn read(key: &[u8], value: &[u8]) -> Option<Self> {
        let (height, mut numbers) = (Height::from_be_bytes(*key.last_chunk()?), numbers(value));
        let before = Holding { available: numbers.next()?, held: numbers.next()? };
        let mut offset = 0u32;
        let postings = std::iter::from_fn(|| {
            offset = offset.checked_add(numbers.next()?.try_into().ok()?)?;
            let size = numbers.next()?;
            Some(Posting { height, offset, length: (size / 2) as u32, commuting: size % 2 == 1 })
        });
        Some(Self { before, postings: postings.collect() })
    }
}

impl Index {
    /// The blocks whose rows it has.
    pub fn history_heights(&self) -> Result<Heights, StoreError> {
        Ok(self.read(COVERED)?.unwrap_or_default())
    }

    /// Adds all of one block's rows, or none. Only one caller may be at it.
    pub fn add_history(
        &self,
        height: Height,
        rows: impl Iterator<Item = (Shelf, Row)>,
    ) -> Result<(), StoreError> {
        let (mut batch, mut covered, mut value) = (self.db.batch(), self.history_heights()?, Vec::new());
        for (shelf, row) in rows {
            value.clear();
            row.write(&mut value);
            batch.insert(&self.history, shelf.key(height), &value[..]);
        }
        covered.insert(height..=height);
        batch.insert(&self.places, COVERED, encode(&covered));
        Ok(batch.commit()?)
    }

    /// Those of an account that have any row. Each costs one seek.
    pub fn shelves(&self, account: &PublicKey) -> Result<Vec<Shelf>, StoreError> {
        let (mut from, end) =
            (Shelf::of(account, None).key(0), Shelf::of(account, Some(AssetId::MAX - 1)).key(0));
        let mut shelves = Vec::new();
        while let Some(row) = self.history.range(from..end).next() {
            let Some(shelf) = self.watching(row.key())?.first_chunk().copied().map(Shelf) else { break };
            from = shelf.key(Height::MAX);
            shelves.push(shelf);
        }
        Ok(shelves)
    }

    /// Oldest first. `heights` must not be empty.
    pub fn rows(
        &self,
        shelf: Shelf,
        heights: RangeInclusive<Height>,
    ) -> impl DoubleEndedIterator<Item = Result<Row, StoreError>> {
        let rows = self.history.range(shelf.key(*heights.start())..=shelf.key(*heights.end()));
        rows.filter_map(|row| {
            self.watching(row.into_inner()).map(|(key, value)| Row::read(&key, &value)).transpose()
        })
    }
}
