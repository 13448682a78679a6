//! From a transaction's id or a block's hash to its place. The keys are random, which fjall takes
//! at about a third of sled's cost. The index can be deleted: it is rebuilt from the blocks.

pub(crate) mod history;

use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use borsh::{BorshDeserialize, BorshSerialize};
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode};
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, encode};

use crate::StoreError;
use crate::error::{At, is_the_systems_fault};
use crate::folder::remove;

const CACHE_BYTES: u64 = 8 << 20;
const MEMTABLE_BYTES: u64 = 8 << 20;
const JOURNAL_BYTES: u64 = 64 << 20;
const INDEXED_HEIGHT: &[u8] = b"height";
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

fn anchor_key(digest: &Hash, (height, id): Anchored) -> Vec<u8> {
    [&digest.0[..], &height.to_be_bytes(), &id.0].concat()
}

pub(crate) struct Index {
    db: Database,
    places: Keyspace,
    anchors: Keyspace,
    history: Keyspace,
    ready_path: PathBuf,
    is_damaged: AtomicBool,
}

impl Index {
    pub fn open(folder: &Path) -> Result<Self, StoreError> {
        if folder.join(READY).exists() {
            match Self::open_or_create(folder).and_then(|index| index.height().map(|_| index)) {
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
        let builder = Database::builder(folder).cache_size(CACHE_BYTES).max_journaling_size(JOURNAL_BYTES);
        let db = builder.worker_threads(1).open()?;
        let places =
            db.keyspace("places", || KeyspaceCreateOptions::default().max_memtable_size(MEMTABLE_BYTES))?;
        let anchors =
            db.keyspace("anchors", || KeyspaceCreateOptions::default().max_memtable_size(MEMTABLE_BYTES))?;
        // It is read only by ranges, which filters do not help.
        let unfiltered =
            KeyspaceCreateOptions::default().filter_policy(fjall::config::FilterPolicy::disabled());
        let history = db.keyspace("history", || unfiltered.max_memtable_size(MEMTABLE_BYTES))?;
        db.persist(PersistMode::SyncAll)?;
        std::fs::write(folder.join(READY), []).at(folder)?;
        Ok(Self {
            db,
            places,
            anchors,
            history,
            ready_path: folder.join(READY),
            is_damaged: AtomicBool::new(false),
        })
    }

    /// Up to here it has the rows of every block that is not missing.
    pub fn height(&self) -> Result<Height, StoreError> {
        Ok(self.read(INDEXED_HEIGHT)?.unwrap_or(0))
    }

    pub fn get(&self, hash: &Hash) -> Result<Option<Place>, StoreError> {
        self.read(&hash.0)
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
        let last = anchor_key(digest, (Height::MAX, Hash([u8::MAX; 32])));
        self.anchors.range((Bound::Excluded(anchor_key(digest, after)), Bound::Included(last))).filter_map(
            |row| {
                let anchored = |key: fjall::UserKey| {
                    let (height, id) = key.get(size_of::<Hash>()..)?.split_first_chunk()?;
                    Some((Height::from_be_bytes(*height), Hash(id.try_into().ok()?)))
                };
                self.watching(row.key()).map(anchored).transpose()
            },
        )
    }

    fn read<T: BorshDeserialize>(&self, key: &[u8]) -> Result<Option<T>, StoreError> {
        Ok(self.watching(self.places.get(key))?.and_then(|bytes| borsh::from_slice(&bytes).ok()))
    }

    fn watching<T>(&self, read: fjall::Result<T>) -> Result<T, StoreError> {
        if read.as_ref().is_err_and(|cause| !is_the_systems_fault(cause)) {
            remove(&self.ready_path)?;
            self.is_damaged.store(true, Ordering::Relaxed);
        }
        Ok(read?)
    }

    /// Adds all of one block's rows and the new height, or nothing.
    pub fn add(&self, rows: Rows, height: Option<Height>) -> Result<(), StoreError> {
        let mut batch = self.db.batch();
        for (digest, anchored) in rows.anchors {
            batch.insert(&self.anchors, anchor_key(&digest, anchored), []);
        }
        for (hash, place) in rows.places {
            batch.insert(&self.places, hash.0, encode(&place));
        }
        if let Some(height) = height {
            batch.insert(&self.places, INDEXED_HEIGHT, encode(&height));
        }
        Ok(batch.commit()?)
    }

    pub fn sync(&self) -> Result<(), StoreError> {
        Ok(self.db.persist(PersistMode::SyncAll)?)
    }
}
