//! The index: from a transaction's id or a block's hash to where it is stored, and the tables of anchors and of
//! accounts' histories. It is in fjall, since inserting a random key into sled costs about as much as verifying a
//! signature. It can be deleted, and is then rebuilt from the blocks.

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
use crate::folder::{entries, remove};
use crate::{Heights, StoreError};

const CACHE_BYTES: u64 = 8 << 20;
/// Rows are saved once they take this much, if no sync has come first.
const MAX_UNSAVED_BYTES: usize = 12 << 20;
const READY: &str = "ready";
const PLACES: &str = "places";
const ANCHORS: &str = "anchors";
const HISTORY: &str = "history";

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

/// One anchor of a digest: the height of the block that holds it, and its transaction's id.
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

/// Which blocks the index has rows for. It is saved after the rows, so after a crash it never claims too much.
#[derive(Default, BorshSerialize, BorshDeserialize)]
struct Coverage {
    height: Height,
    history: Heights,
}

pub(crate) struct Index {
    db: Database,
    places: Table<Hash>,
    anchors: Table<(Hash, Anchored)>,
    history: Table<RowKey>,
    coverage: Mutex<Coverage>,
    /// The size of the rows that are only in memory, or `None` if there are none. The lock is held to add or save
    /// rows.
    unsaved_bytes: Mutex<Option<usize>>,
    ready_path: PathBuf,
    is_damaged: AtomicBool,
}

fn open_database(folder: &Path) -> fjall::Result<Database> {
    Database::builder(folder).cache_size(CACHE_BYTES).worker_threads(1).open()
}

impl Index {
    pub fn open(folder: &Path) -> Result<Self, StoreError> {
        if folder.join(READY).exists() {
            match Self::open_if_whole(folder) {
                Ok(Some(index)) => return Ok(index),
                Ok(None) => tracing::warn!("a part of the index is gone, so it is built again"),
                Err(StoreError::Index(cause)) if is_the_systems_fault(&cause.0) => {
                    return Err(StoreError::Index(cause));
                }
                Err(cause) => tracing::warn!(%cause, "the index does not open, so it is built again"),
            }
            remove(&folder.join(READY))?;
        }
        // With no `ready` file, the process was killed while it made or deleted the index, so what is there is
        // discarded.
        remove(folder)?;
        Self::with_tables(open_database(folder)?, folder)
    }

    /// `None` if one of its files is gone. fjall itself would take a lost table for an empty one, and with its
    /// journal lost would let old rows override new ones.
    fn open_if_whole(folder: &Path) -> Result<Option<Self>, StoreError> {
        if !entries(folder)?.iter().any(|path| path.extension().is_some_and(|end| end == "jnl")) {
            return Ok(None);
        }
        let db = open_database(folder)?;
        let is_whole = [PLACES, ANCHORS, HISTORY].iter().all(|table| db.keyspace_exists(table));
        is_whole.then(|| Self::with_tables(db, folder)).transpose()
    }

    fn with_tables(db: Database, folder: &Path) -> Result<Self, StoreError> {
        let places = Table::open(&db, PLACES, Reads::ByKey)?;
        let (anchors, history) =
            (Table::open(&db, ANCHORS, Reads::ByRange)?, Table::open(&db, HISTORY, Reads::ByRange)?);
        let coverage = places.note()?.and_then(|note| borsh::from_slice(&note).ok()).unwrap_or_default();
        db.persist(PersistMode::SyncAll)?;
        std::fs::write(folder.join(READY), []).at(folder)?;
        Ok(Self {
            db,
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

    /// Passes on the result of a read. If that shows damage, it marks the index to be rebuilt at the next start.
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
            // After a failed compaction fjall stops compacting, and only this call reports the failure.
            self.watching(self.db.persist(PersistMode::Buffer))?;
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

#[cfg(test)]
mod tests {
    use paxledger_crypto::PublicKey;

    use super::history::{Holding, Row, RowPrefix};
    use super::*;

    fn files_in(folder: &Path) -> Vec<PathBuf> {
        let within = |path: PathBuf| if path.is_dir() { files_in(&path) } else { vec![path] };
        let mut files: Vec<_> = entries(folder).unwrap().into_iter().flat_map(within).collect();
        files.sort();
        files
    }

    #[test]
    fn whichever_file_is_lost_it_has_every_row_or_claims_none() {
        let (id, account) = (Hash([1; 32]), PublicKey([2; 32]));
        for lost in 0.. {
            let folder = tempfile::tempdir().unwrap();
            let index = Index::open(folder.path()).unwrap();
            let place = Place { height: 1, kind: Kind::Universal, offset: 0, length: 1 };
            index.add(Rows { places: vec![(id, place)], anchors: vec![(id, (1, id))] }, Some(1)).unwrap();
            let row = Row { before: Holding::default(), locations: Vec::new() };
            index.add_history(1, [(RowPrefix::of(&account, None), row)].into_iter()).unwrap();
            index.sync().unwrap();
            drop(index);
            let files = files_in(folder.path());
            let Some(file) = files.get(lost) else { return assert!(lost > 10) };
            std::fs::remove_file(file).unwrap();

            let index = Index::open(folder.path()).unwrap();
            let rows = [
                index.get(&id).unwrap().iter().count(),
                index.anchors(&id, (0, Hash::ZERO)).count(),
                index.prefixes(&account).unwrap().len(),
            ];
            assert_eq!(rows, [index.height() as usize; 3], "{}", file.display());
        }
    }
}
