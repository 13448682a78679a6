//! From a transaction's id or a block's hash to its place. The keys are random, which fjall takes
//! at about a third of sled's cost. The index can be deleted: it is rebuilt from the blocks.

use std::path::Path;

use borsh::{BorshDeserialize, BorshSerialize};
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode};
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, encode};

use crate::StoreError;
use crate::error::At;

const CACHE_BYTES: u64 = 16 << 20;
const MEMTABLE_BYTES: u64 = 16 << 20;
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
}

pub(crate) struct Index {
    db: Database,
    places: Keyspace,
}

impl Index {
    pub fn open(folder: &Path) -> Result<Self, StoreError> {
        if folder.join(READY).exists() {
            match Self::open_or_create(folder) {
                Ok(index) => return Ok(index),
                Err(cause) => tracing::warn!(%cause, "the index does not open, so it is built again"),
            }
            std::fs::remove_file(folder.join(READY)).at(folder)?;
        }
        // Without the mark, a kill has come while it was being made or deleted.
        if folder.exists() {
            std::fs::remove_dir_all(folder).at(folder)?;
        }
        Self::open_or_create(folder)
    }

    fn open_or_create(folder: &Path) -> Result<Self, StoreError> {
        let builder = Database::builder(folder).cache_size(CACHE_BYTES).max_journaling_size(JOURNAL_BYTES);
        let db = builder.worker_threads(1).open()?;
        let places =
            db.keyspace("places", || KeyspaceCreateOptions::default().max_memtable_size(MEMTABLE_BYTES))?;
        db.persist(PersistMode::SyncAll)?;
        std::fs::write(folder.join(READY), []).at(folder)?;
        Ok(Self { db, places })
    }

    pub fn height(&self) -> Result<Height, StoreError> {
        Ok(self.places.get(INDEXED_HEIGHT)?.and_then(|bytes| borsh::from_slice(&bytes).ok()).unwrap_or(0))
    }

    pub fn get(&self, hash: &Hash) -> Result<Option<Place>, StoreError> {
        Ok(self.places.get(hash.0)?.and_then(|bytes| borsh::from_slice(&bytes).ok()))
    }

    /// Adds all of one block's rows, or none.
    pub fn add(&self, height: Height, rows: &[(Hash, Place)]) -> Result<(), StoreError> {
        let mut batch = self.db.batch();
        for (hash, place) in rows {
            // A transaction's first receipt stands; a later verdict is about a repeat.
            if place.kind != Kind::LeftOut || self.get(hash)?.is_none() {
                batch.insert(&self.places, hash.0, encode(place));
            }
        }
        batch.insert(&self.places, INDEXED_HEIGHT, encode(&height));
        Ok(batch.commit()?)
    }
}
