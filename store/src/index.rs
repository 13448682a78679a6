//! From a transaction's id or a block's hash to its place. The keys are random, which would cost
//! sled about as much as a signature. The index can be deleted: it is rebuilt from the blocks.

pub(crate) mod history;
mod table;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use borsh::{BorshDeserialize, BorshSerialize};
use fjall::{Database, PersistMode, Slice};
use parking_lot::Mutex;
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, encode};

use self::history::RowKey;
use self::table::{Key, Reads, Table};
use crate::error::{At, is_the_systems_fault};
use crate::folder::remove;
use crate::{Heights, StoreError};

const CACHE_BYTES: u64 = 8 << 20;
/// Rows are saved once they take this much, if no sync has come first.
const MAX_UNSAVED_BYTES: usize = 24 << 20;
const READY: &str = "ready";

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
}

/// A block that holds an anchor, and the anchor's id.
pub type Anchored = (Height, Hash);

impl Key for Hash {
    fn bytes(&self) -> Slice {
        self.0.into()
    }

    fn of(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }
}

/// A digest, and one of its anchors.
impl Key for (Hash, Anchored) {
    fn bytes(&self) -> Slice {
        let (digest, (height, id)) = self;
        [&digest.0[..], &height.to_be_bytes(), &id.0].concat().into()
    }

    fn of(bytes: &[u8]) -> Option<Self> {
        let (digest, rest) = bytes.split_first_chunk()?;
        let (height, id) = rest.split_first_chunk()?;
        Some((Hash(*digest), (Height::from_be_bytes(*height), Hash(id.try_into().ok()?))))
    }
}

/// Which blocks the index has the rows of. It is saved after them.
#[derive(Default, BorshSerialize, BorshDeserialize)]
struct Coverage {
    height: Height,
    history: Heights,
}

pub(crate) struct Index {
    _db: Database,
    places: Table<Hash>,
    anchors: Table<(Hash, Anchored)>,
    history: Table<RowKey>,
    coverage: Mutex<Coverage>,
    /// Held to add or save. `None` while the disk has everything.
    unsaved_bytes: Mutex<Option<usize>>,
    ready_path: PathBuf,
    is_damaged: AtomicBool,
}

impl Index {
    pub fn open(folder: &Path) -> Result<Self, StoreError> {
        if folder.join(READY).exists() {
            match Self::open_or_create(folder) {
                Ok(index) => return Ok(index),
                Err(StoreError::Index(cause)) if is_the_systems_fault(&cause) => return Err(cause.into()),
                Err(cause) => tracing::warn!(%cause, "the index does not open, so it is built again"),
            }
            remove(&folder.join(READY))?;
        }
        // Without the mark, a kill has come while it was being made or deleted.
        remove(folder)?;
        Self::open_or_create(folder)
    }

    fn open_or_create(folder: &Path) -> Result<Self, StoreError> {
        let db = Database::builder(folder).cache_size(CACHE_BYTES).worker_threads(1).open()?;
        let places = Table::open(&db, "places", Reads::ByKey)?;
        let (anchors, history) =
            (Table::open(&db, "anchors", Reads::ByRange)?, Table::open(&db, "history", Reads::ByRange)?);
        let coverage = places.note()?.and_then(|note| borsh::from_slice(&note).ok()).unwrap_or_default();
        db.persist(PersistMode::SyncAll)?;
        std::fs::write(folder.join(READY), []).at(folder)?;
        Ok(Self {
            _db: db,
            places,
            anchors,
            history,
            coverage: Mutex::new(coverage),
            unsaved_bytes: Mutex::default(),
            ready_path: folder.join(READY),
            is_damaged: AtomicBool::new(false),
        })
    }

    /// Up to here it has the rows of every block that is not missing.
    pub fn height(&self) -> Height {
        self.coverage.lock().height
    }

    pub fn get(&self, hash: &Hash) -> Result<Option<Place>, StoreError> {
        Ok(self.watching(self.places.get(hash))?.and_then(|bytes| borsh::from_slice(&bytes).ok()))
    }

    pub fn is_damaged(&self) -> bool {
        self.is_damaged.load(Ordering::Relaxed)
    }

    /// A digest's anchors past `after`, oldest first, with their repeats.
    pub fn anchors(
        &self,
        digest: &Hash,
        after: Anchored,
    ) -> impl Iterator<Item = Result<Anchored, StoreError>> {
        let (first, last) = ((*digest, after), (*digest, (Height::MAX, Hash([u8::MAX; 32]))));
        let rows = self.anchors.range(first..=last, false).map(|row| Ok(self.watching(row)?.0.1));
        rows.filter(move |anchored| !matches!(anchored, Ok(anchored) if *anchored == after))
    }

    fn watching<T>(&self, read: fjall::Result<T>) -> Result<T, StoreError> {
        if read.as_ref().is_err_and(|cause| !is_the_systems_fault(cause)) {
            remove(&self.ready_path)?;
            self.is_damaged.store(true, Ordering::Relaxed);
        }
        Ok(read?)
    }

    /// Adds one block's rows, and the new height.
    pub fn add(&self, Rows { places, anchors }: Rows, height: Option<Height>) -> Result<(), StoreError> {
        self.change(|| {
            let bytes = self.anchors.insert(anchors.into_iter().map(|anchor| (anchor, Slice::from([]))))
                + self.places.insert(places.iter().map(|(hash, place)| (*hash, place.bytes())));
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
            self.anchors.save(None)?;
            self.history.save(None)?;
            self.places.save(Some(&coverage))?;
        }
        *unsaved_bytes = None;
        Ok(())
    }
}

impl Place {
    fn bytes(&self) -> Slice {
        let mut bytes = [0; size_of::<Height>() + size_of::<Kind>() + 2 * size_of::<u32>()];
        self.serialize(&mut &mut bytes[..]).expect("that is its size");
        bytes.into()
    }
}
