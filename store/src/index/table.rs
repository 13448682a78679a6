//! One table of the index: sorted rows, with the newest in memory and the rest in fjall.
//!
//! Rows go to fjall in bulk, as a finished file. Its own journal and skip list would cost several times as much for
//! each row, and whatever a crash loses can be rebuilt from the blocks.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included};
use std::ops::RangeInclusive;

use fjall::compaction::Leveled;
use fjall::config::{FilterPolicy, PartitioningPolicy, PinningPolicy};
use fjall::{Database, Guard, Keyspace, KeyspaceCreateOptions, Slice};
use itertools::{Either, EitherOrBoth, Itertools};
use parking_lot::RwLock;

/// How many files wait before a compaction. More make reads slower, and fewer rewrite old rows more often.
const FILES_MERGED_AT_ONCE: u8 = 12;
const MERGED_FILE_BYTES: u64 = 16 << 20;

/// A reader copies this many in-memory rows at a time, so that it never blocks the writer for long.
const ROWS_IN_PIECE: usize = 128;

pub(super) enum Reads {
    ByKey,
    /// Bloom filters do not help range reads, so such a table has none.
    ByRange,
}

pub(super) struct Table<K> {
    recent: RwLock<BTreeMap<K, Slice>>,
    stored: Keyspace,
}

/// A row's key. Its `Ord` must be the order of its bytes.
pub(super) trait Key: Ord + Copy {
    fn bytes(&self) -> Slice;
    fn of(bytes: &[u8]) -> Option<Self>;
}

impl<K: Key> Table<K> {
    pub fn open(db: &Database, name: &str, reads: Reads) -> fjall::Result<Self> {
        let merging = Leveled::default()
            .with_l0_threshold(FILES_MERGED_AT_ONCE)
            .with_table_target_size(MERGED_FILE_BYTES);
        // Whole filters and block lists would grow memory with the chain, or push each other out of the cache.
        let options = KeyspaceCreateOptions::default()
            .compaction_strategy(std::sync::Arc::new(merging))
            .index_block_partitioning_policy(PartitioningPolicy::all(true))
            .filter_block_partitioning_policy(PartitioningPolicy::all(true))
            .filter_block_pinning_policy(PinningPolicy::all(false));
        let options = match reads {
            Reads::ByKey => options,
            Reads::ByRange => options.filter_policy(FilterPolicy::disabled()),
        };
        Ok(Self { recent: RwLock::default(), stored: db.keyspace(name, || options)? })
    }

    /// Adds rows in memory, and returns about how many bytes they take.
    pub fn insert(&self, rows: impl Iterator<Item = (K, Slice)>) -> usize {
        // Made first, so that readers wait for no more than the inserts.
        let mut rows: Vec<_> = rows.collect();
        // In order, each insert finds most of its way in the cache.
        rows.sort_by_key(|(key, _)| *key);
        let bytes = rows.iter().map(|(_, value)| size_of::<(K, Slice)>() + value.len()).sum();
        self.recent.write().extend(rows);
        bytes
    }

    pub fn get(&self, key: &K) -> fjall::Result<Option<Slice>> {
        let recent = self.recent.read().get(key).cloned();
        recent.map_or_else(|| self.stored.get(key.bytes()), |value| Ok(Some(value)))
    }

    /// What the last [`Self::save`] was given as its note.
    pub fn note(&self) -> fjall::Result<Option<Slice>> {
        self.stored.get(NOTE)
    }

    /// `keys` must not be empty.
    pub fn range(
        &self,
        keys: RangeInclusive<K>,
        descending: bool,
    ) -> impl Iterator<Item = fjall::Result<(K, Slice)>> {
        let mut rest = Some((Included(*keys.start()), Included(*keys.end())));
        let piece = move || {
            let (low, high) = rest.take()?;
            // Memory is read before the disk. A save in between then shows a row twice, which the merge handles. In
            // the other order the row would be missed.
            let recent: Vec<_> = {
                let all = self.recent.read();
                let rows = in_order(all.range((low, high)), descending).take(ROWS_IN_PIECE);
                rows.map(|(key, value)| (*key, value.clone())).collect()
            };
            let piece;
            (piece, rest) = match recent.get(ROWS_IN_PIECE - 1) {
                None => ((low, high), None),
                Some(&(last, _)) if descending => ((Included(last), high), Some((low, Excluded(last)))),
                Some(&(last, _)) => ((low, Included(last)), Some((Excluded(last), high))),
            };
            Some(self.merged_with_stored(recent, piece, descending))
        };
        std::iter::from_fn(piece).flatten()
    }

    fn merged_with_stored(
        &self,
        recent: Vec<(K, Slice)>,
        (low, high): (Bound<K>, Bound<K>),
        descending: bool,
    ) -> impl Iterator<Item = fjall::Result<(K, Slice)>> + use<K> {
        let keys = (low.map(|key| key.bytes()), high.map(|key| key.bytes()));
        let stored = in_order(self.stored.range::<Slice, _>(keys), descending);
        let stored = stored.map(Guard::into_inner).filter_map_ok(|(key, value)| Some((K::of(&key)?, value)));
        let order = move |(recent, _): &(K, Slice), stored: &fjall::Result<(K, Slice)>| match stored {
            Ok((stored, _)) if descending => stored.cmp(recent),
            Ok((stored, _)) => recent.cmp(stored),
            Err(_) => std::cmp::Ordering::Greater,
        };
        recent.into_iter().merge_join_by(stored, order).map(|row| match row {
            EitherOrBoth::Left(recent) | EitherOrBoth::Both(recent, _) => Ok(recent),
            EitherOrBoth::Right(stored) => stored,
        })
    }

    /// Puts the recent rows and the note on disk, all or none. Nothing may be inserted meanwhile.
    pub fn save(&self, note: Option<&[u8]>) -> fjall::Result<()> {
        let recent = self.recent.read();
        if recent.is_empty() && note.is_none() {
            return Ok(());
        }
        let mut file = self.stored.start_ingestion()?;
        for (key, value) in &*recent {
            file.write(key.bytes(), value.clone())?;
        }
        if let Some(note) = note {
            file.write(NOTE, note)?;
        }
        file.finish()?;
        drop(recent);
        // Freed after the lock is.
        let _saved = std::mem::take(&mut *self.recent.write());
        Ok(())
    }
}

fn in_order<I: DoubleEndedIterator>(rows: I, descending: bool) -> impl Iterator<Item = I::Item> {
    if descending { Either::Left(rows.rev()) } else { Either::Right(rows) }
}

/// The key under which a table keeps its note. It sorts after every row's key.
const NOTE: [u8; 80] = [u8::MAX; _];

#[cfg(test)]
mod tests {
    use paxledger_crypto::Hash;

    use super::*;

    fn row(key: u8, value: u8) -> (Hash, Slice) {
        (Hash([key; 32]), Slice::from([value]))
    }

    #[test]
    fn a_range_that_is_read_in_pieces_has_each_row_once() {
        let folder = tempfile::tempdir().unwrap();
        let db = Database::builder(&folder).open().unwrap();
        let table = Table::open(&db, "rows", Reads::ByRange).unwrap();
        table.insert((0..=u8::MAX).step_by(2).map(|key| row(key, 0)));
        table.save(None).unwrap();
        table.insert((20..230).map(|key| row(key, 1)));
        for (first, last) in [(0, u8::MAX), (20, 147), (20, 148), (102, 229), (101, 230)] {
            let is_recent = |key: &u8| (20..230).contains(key);
            let keys = (first..=last).filter(|key| key % 2 == 0 || is_recent(key));
            let expected = keys.map(|key| row(key, is_recent(&key).into()));
            for descending in [false, true] {
                let rows = table.range(Hash([first; 32])..=Hash([last; 32]), descending);
                assert!(rows.map(Result::unwrap).eq(in_order(expected.clone(), descending)));
            }
        }
    }

    #[test]
    fn the_newest_value_holds_across_saves_merges_and_restarts() {
        let folder = tempfile::tempdir().unwrap();
        for round in 0..3 * FILES_MERGED_AT_ONCE {
            let db = Database::builder(&folder).open().unwrap();
            let table = Table::open(&db, "rows", Reads::ByKey).unwrap();
            let before = round.checked_sub(1).map(|before| Slice::from([before]));
            assert_eq!(
                (table.get(&Hash([u8::MAX; 32])).unwrap(), table.note().unwrap()),
                (before.clone(), before)
            );
            table.insert([row(round, 0), row(u8::MAX, round)].into_iter());
            table.save(Some(&[round])).unwrap();
            table.insert([row(0, 1), row(100, 1)].into_iter());

            let mut expected: Vec<_> = (0..=round).map(|key| row(key, u8::from(key == 0))).collect();
            expected.extend([row(100, 1), row(u8::MAX, round)]);
            for descending in [false, true] {
                let rows = table.range(Hash::ZERO..=Hash([u8::MAX; 32]), descending);
                assert_eq!(rows.collect::<fjall::Result<Vec<_>>>().unwrap(), expected);
                expected.reverse();
            }
        }
    }
}
