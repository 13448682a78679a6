//! The index: from a transaction's id or a block's hash to where it is stored, and the tables of anchors, of
//! accounts' histories, of postings, of blocks' times and of notes on payments. It can be deleted, and is then rebuilt from the blocks.
//!
//! It is a small LSM tree. New rows gather in memory (`table`), each save writes them to a sorted file (`run`), and
//! a thread merges those files (`merger`). General engines keep something in memory for every few megabytes that
//! they store, and read it all when they open. This one keeps a few numbers for each of some twenty files.

mod cursor;
mod filter;
mod format_1;
pub(crate) mod history;
mod merger;
pub(crate) mod notes;
pub(crate) mod padding;
mod page;
mod policy;
pub(crate) mod postings;
mod recent;
mod run;
mod runs;
mod table;
#[cfg(test)]
mod tests;
mod times;
mod varint;

use std::io;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use fjall::Slice;
use parking_lot::Mutex;
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, encode};

use self::history::RowKey;
use self::merger::Merger;
use self::notes::NoteKey;
use self::postings::PieceKey;
use self::recent::RecentPrefixes;
use self::run::RunWriter;
use self::runs::Runs;
use self::table::{Key, Table};
use crate::{Heights, StoreError};

/// Rows are saved once they take this much, if no sync has come first.
const MAX_UNSAVED_BYTES: usize = 12 << 20;

// The tables' tags, with which their keys begin.
const PLACES: u8 = 0;
const ANCHORS: u8 = 1;
const HISTORY: u8 = 2;
const TIMES: u8 = 3;
const NOTES: u8 = 4;
const POSTINGS: u8 = 5;

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub(crate) struct Place {
    pub height: Height,
    pub kind: Kind,
    /// Within the block's body.
    pub offset: u32,
    pub length: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
pub(crate) enum Kind {
    Block = 0,
    Commuting = 1,
    Ordered = 2,
    LeftOut = 3,
    /// An anchor or evidence, which a later block may repeat.
    Universal = 4,
}

/// What one block adds to the index.
#[derive(Default)]
pub(crate) struct Rows {
    pub places: Vec<(Hash, Place)>,
    /// By digest.
    pub anchors: Vec<(Hash, Anchored)>,
    /// The uses of references.
    pub references: Vec<NoteKey>,
    /// The block's height and time.
    pub time: Option<(Height, u64)>,
}

/// One anchor of a digest: the height of the block that holds it, and its transaction's id.
pub type Anchored = (Height, Hash);

impl Key for Hash {
    fn bytes(&self) -> impl AsRef<[u8]> {
        let mut bytes = [PLACES; 33];
        bytes[1..].copy_from_slice(&self.0);
        bytes
    }

    fn of(bytes: &[u8]) -> Option<Self> {
        bytes.strip_prefix(&[PLACES])?.try_into().ok().map(Self)
    }
}

/// A digest, and one of its anchors.
impl Key for (Hash, Anchored) {
    fn bytes(&self) -> impl AsRef<[u8]> {
        let (digest, (height, id)) = self;
        [&[ANCHORS][..], &digest.0, &height.to_be_bytes(), &id.0].concat()
    }

    fn of(bytes: &[u8]) -> Option<Self> {
        let (digest, rest) = bytes.strip_prefix(&[ANCHORS])?.split_first_chunk()?;
        let (height, id) = rest.split_first_chunk()?;
        Some((Hash(*digest), (Height::from_be_bytes(*height), Hash(id.try_into().ok()?))))
    }
}

/// The block that a row of any table belongs to. The rows of block 0 are kept for as long as those of block 1.
fn height_of(key: &[u8], mut value: &[u8]) -> io::Result<Height> {
    let height = match key.first() {
        Some(&PLACES) => varint::take(&mut value),
        Some(&ANCHORS) => <(Hash, Anchored)>::of(key).map(|(_, (height, _))| height),
        Some(&HISTORY) => RowKey::of(key).map(|(_, height)| height),
        Some(&NOTES) => NoteKey::of(key).map(|note| note.height),
        Some(&POSTINGS) => PieceKey::of(key).map(|piece| piece.height),
        _ => Height::of(key),
    };
    height.map(|height| height.max(1)).ok_or_else(undecodable)
}

/// Such a row must never pass for one that is absent.
fn undecodable() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "it has a row that does not decode")
}

/// Which blocks the index has rows for. It is saved with the rows, so after a crash it never claims too much.
#[derive(Default, BorshSerialize)]
struct Coverage {
    height: Height,
    history: Heights,
    /// It may include block 0. Format 1 has histories without postings, and ends before this field.
    postings: Heights,
}

impl Coverage {
    fn read(mut note: &[u8]) -> Self {
        let (height, history) = BorshDeserialize::deserialize(&mut note).unwrap_or_default();
        Self { height, history, postings: borsh::from_slice(note).unwrap_or_default() }
    }

    fn forget(note: &mut Vec<u8>, lost: RangeInclusive<Height>) {
        let (Self { height, history, postings }, before) = (Self::read(note), lost.start().saturating_sub(1));
        let lost = Heights::of(if before == 0 { 0..=*lost.end() } else { lost });
        *note = encode(&Self {
            height: height.min(before),
            history: history.without(&lost),
            postings: postings.without(&lost),
        });
    }
}

pub(crate) struct Index {
    merger: Merger,
    runs: Arc<Runs>,
    places: Table<Hash>,
    anchors: Table<(Hash, Anchored)>,
    history: Table<RowKey>,
    times: Table<Height>,
    notes: Table<NoteKey>,
    postings: Table<PieceKey>,
    recent_prefixes: Mutex<RecentPrefixes>,
    coverage: Mutex<Coverage>,
    /// The size of the rows that are only in memory, or `None` if there are none. The lock is held to add or save
    /// rows.
    unsaved_bytes: Mutex<Option<usize>>,
}

impl Index {
    pub fn open(folder: &Path) -> Result<Self, StoreError> {
        let runs = Arc::new(Runs::open(folder, Coverage::forget)?);
        Ok(Self::on(runs.clone(), Merger::start(runs)?))
    }

    fn on(runs: Arc<Runs>, merger: Merger) -> Self {
        Self {
            merger,
            places: Table::new(&runs),
            anchors: Table::new(&runs),
            history: Table::new(&runs),
            times: Table::new(&runs),
            notes: Table::new(&runs),
            postings: Table::new(&runs),
            coverage: Mutex::new(Coverage::read(&runs.current().note)),
            recent_prefixes: Mutex::default(),
            unsaved_bytes: Mutex::default(),
            runs,
        }
    }

    /// Up to here it has the rows of every block that is not missing.
    pub fn height(&self) -> Height {
        self.coverage.lock().height
    }

    /// The lowest block whose rows have not been dropped.
    pub fn floor(&self) -> Height {
        self.runs.current().floor
    }

    /// Drops the rows of the blocks below `height`, for good. No read shows them from now on, and they leave the
    /// disk in the background. [`Self::height`] and [`Self::history_heights`] stay as they are.
    pub fn drop_below(&self, height: Height) -> Result<(), StoreError> {
        if height > self.floor() {
            self.runs.change(|version| version.floor = version.floor.max(height))?;
            self.merger.wake();
        }
        Ok(())
    }

    pub fn get(&self, hash: &Hash) -> Result<Option<Place>, StoreError> {
        let row = self.watching(self.places.get(hash))?;
        let place = self.watching(row.map(|bytes| Place::of(&bytes).ok_or_else(undecodable)).transpose())?;
        Ok(place.filter(|place| place.height >= self.floor()))
    }

    pub fn is_damaged(&self) -> bool {
        self.runs.is_damaged()
    }

    /// A digest's anchors past `after`, oldest first, with their repeats.
    pub fn anchors(
        &self,
        digest: &Hash,
        after: Anchored,
    ) -> impl Iterator<Item = Result<Anchored, StoreError>> {
        let (first, last) = (after.max((self.floor(), Hash::ZERO)), (Height::MAX, Hash([u8::MAX; 32])));
        let rows = self.anchors.range((*digest, first)..=(*digest, last), first.0..=last.0, false);
        let rows = rows.map(|row| Ok(self.watching(row)?.0.1));
        rows.filter(move |anchored| !matches!(anchored, Ok(anchored) if *anchored == after))
    }

    fn watching<T>(&self, read: io::Result<T>) -> Result<T, StoreError> {
        self.runs.watching(read).map_err(StoreError::of_index)
    }

    /// Adds one block's rows, and the new height.
    pub fn add(
        &self,
        Rows { places, anchors, references, time }: Rows,
        height: Option<Height>,
    ) -> Result<(), StoreError> {
        let mut buffer = Vec::new();
        self.change(|| {
            let bytes = self.anchors.insert(anchors.into_iter().map(|anchor| (anchor, Slice::from([]))))
                + self.notes.insert(references.into_iter().map(|key| (key, Slice::from([]))))
                + self.places.insert(places.iter().map(|(hash, place)| (*hash, place.bytes(&mut buffer))))
                + self.times.insert(time.into_iter().map(|(height, ms)| (height, ms.to_be_bytes().into())));
            if let Some(height) = height {
                self.coverage.lock().height = height;
            }
            bytes
        })
    }

    /// `insert` returns how many bytes it has added.
    fn change(&self, insert: impl FnOnce() -> usize) -> Result<(), StoreError> {
        let mut unsaved_bytes = self.unsaved_bytes.lock();
        let bytes = unsaved_bytes.unwrap_or(0) + insert();
        *unsaved_bytes = Some(bytes);
        drop(unsaved_bytes);
        if bytes > MAX_UNSAVED_BYTES { self.sync() } else { Ok(()) }
    }

    pub fn sync(&self) -> Result<(), StoreError> {
        let mut unsaved_bytes = self.unsaved_bytes.lock();
        if unsaved_bytes.is_some() {
            let coverage = encode(&*self.coverage.lock());
            let fill = |run: &mut RunWriter| {
                self.places.write_recent(run)?;
                self.anchors.write_recent(run)?;
                self.history.write_recent(run)?;
                self.times.write_recent(run)?;
                self.notes.write_recent(run)?;
                self.postings.write_recent(run)
            };
            self.runs.add(fill, |version, run| {
                version.runs.extend(run);
                version.note = coverage;
            })?;
            self.places.forget_recent();
            self.anchors.forget_recent();
            self.history.forget_recent();
            self.times.forget_recent();
            self.notes.forget_recent();
            self.postings.forget_recent();
            self.merger.wake();
        }
        *unsaved_bytes = None;
        Ok(())
    }
}

impl Place {
    /// The height, the offset and `length * 8 + kind`, in LEB128.
    fn bytes(&self, buffer: &mut Vec<u8>) -> Slice {
        buffer.clear();
        for number in [self.height, self.offset.into(), u64::from(self.length) * 8 + self.kind as u64] {
            varint::put(buffer, number.into());
        }
        buffer[..].into()
    }

    fn of(mut bytes: &[u8]) -> Option<Self> {
        let (height, offset) = (varint::take(&mut bytes)?, varint::take(&mut bytes)?);
        let size: u64 = varint::take(&mut bytes)?;
        Some(Self {
            height,
            kind: borsh::from_slice(&[size as u8 % 8]).ok()?,
            offset,
            length: (size / 8) as u32,
        })
    }
}
