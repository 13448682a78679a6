//! Each block's balance changes in order, 128 to a row. A row holds only what the block's own bytes do not say.
//!
//! ```text
//! key      5 | height u64 | number of the row u32     big-endian
//! value    for each posting: its number among its source's * 4 + code | source | balance     LEB128
//! source   code 0: none, as it is the one before      1: offset | length * 2 + commuting
//!          2: the id of a hold that lapses            3: an account's key | asset | what it has on hold in block 0
//! ```

use fjall::Slice;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{AssetId, Height};

use super::history::EntryLocation;
use super::table::Key;
use super::{Index, POSTINGS, undecodable, varint};
use crate::{Heights, StoreError};

pub(crate) const POSTINGS_IN_PIECE: u32 = 128;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PieceKey {
    pub height: Height,
    number: u32,
}

impl Key for PieceKey {
    fn bytes(&self) -> impl AsRef<[u8]> {
        [&[POSTINGS][..], &self.height.to_be_bytes(), &self.number.to_be_bytes()].concat()
    }

    fn of(bytes: &[u8]) -> Option<Self> {
        let (height, number) = bytes.strip_prefix(&[POSTINGS])?.split_first_chunk()?;
        Some(Self {
            height: Height::from_be_bytes(*height),
            number: u32::from_be_bytes(number.try_into().ok()?),
        })
    }
}

/// What has made a balance change.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Source {
    Entry(EntryLocation),
    Lapse(Hash),
    Opening { account: PublicKey, asset: AssetId, held: u128 },
}

#[derive(Clone, Copy)]
pub(crate) struct StoredPosting {
    pub source: Source,
    /// Its place among the changes of its source.
    pub number: u32,
    /// Available and held together, afterwards.
    pub balance: u128,
}

fn write(piece: &[StoredPosting]) -> Slice {
    let (mut bytes, mut last) = (Vec::new(), None);
    for StoredPosting { source, number, balance } in piece {
        let head = u128::from(*number) * 4;
        match source {
            _ if last.replace(source) == Some(source) => varint::put(&mut bytes, head),
            Source::Entry(location) => {
                [head + 1, location.offset.into(), location.size()]
                    .into_iter()
                    .for_each(|it| varint::put(&mut bytes, it));
            }
            Source::Lapse(hold) => {
                varint::put(&mut bytes, head + 2);
                bytes.extend(hold.0);
            }
            Source::Opening { account, asset, held } => {
                varint::put(&mut bytes, head + 3);
                bytes.extend(account.0);
                [(*asset).into(), *held].into_iter().for_each(|it| varint::put(&mut bytes, it));
            }
        }
        varint::put(&mut bytes, *balance);
    }
    bytes.into()
}

fn read(height: Height, mut bytes: &[u8]) -> Option<Vec<StoredPosting>> {
    let (mut piece, bytes) = (Vec::<StoredPosting>::new(), &mut bytes);
    let take_32 = |bytes: &mut &[u8]| bytes.split_off(..32)?.try_into().ok();
    while !bytes.is_empty() {
        let head: u32 = varint::take(bytes)?;
        let source = match head % 4 {
            0 => piece.last()?.source,
            1 => Source::Entry(EntryLocation::sized(height, varint::take(bytes)?, varint::take(bytes)?)),
            2 => Source::Lapse(Hash(take_32(bytes)?)),
            _ => Source::Opening {
                account: PublicKey(take_32(bytes)?),
                asset: varint::take(bytes)?,
                held: varint::take(bytes)?,
            },
        };
        piece.push(StoredPosting { source, number: head / 4, balance: varint::take(bytes)? });
    }
    Some(piece)
}

impl Index {
    /// The blocks whose postings it has.
    pub fn posting_heights(&self) -> Heights {
        self.coverage.lock().postings.clone()
    }

    /// Adds some of a block's postings. `first`, the index of the first, must be a multiple of [`POSTINGS_IN_PIECE`].
    pub fn add_postings(
        &self,
        height: Height,
        first: u32,
        postings: &[StoredPosting],
    ) -> Result<(), StoreError> {
        let pieces = postings.chunks(POSTINGS_IN_PIECE as usize).zip(first / POSTINGS_IN_PIECE..);
        self.change(|| {
            self.postings.insert(pieces.map(|(piece, number)| (PieceKey { height, number }, write(piece))))
        })
    }

    /// Call it once all that a block adds to the postings, the histories and the notes has been added.
    pub fn cover(&self, height: Height) -> Result<(), StoreError> {
        self.change(|| {
            let mut coverage = self.coverage.lock();
            coverage.history.insert(height.max(1)..=height);
            coverage.postings.insert(height..=height);
            0
        })
    }

    /// A block's postings from index `number * POSTINGS_IN_PIECE` on. Only its last piece is short, or empty.
    pub fn piece(&self, height: Height, number: u32) -> Result<Vec<StoredPosting>, StoreError> {
        let row = self.watching(self.postings.get(&PieceKey { height, number }))?;
        self.watching(row.map_or(Some(Vec::new()), |bytes| read(height, &bytes)).ok_or_else(undecodable))
    }
}
