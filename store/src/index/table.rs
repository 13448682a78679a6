//! One table of the index: sorted rows, with the newest in memory and the rest in the runs. Whatever a crash loses
//! can be rebuilt from the blocks, so the rows in memory need no log.

use std::collections::BTreeMap;
use std::io;
use std::ops::Bound::{self, Excluded, Included};
use std::ops::{RangeBounds, RangeInclusive};
use std::sync::Arc;

use fjall::Slice;
use itertools::{Either, EitherOrBoth, Itertools};
use parking_lot::RwLock;
use paxledger_ledger::Height;

use super::cursor::{Cursor, Span};
use super::run::RunWriter;
use super::runs::Runs;
use super::{height_of, undecodable};

/// A reader copies this many in-memory rows at a time, so that it never blocks the writer for long.
const ROWS_IN_PIECE: usize = 128;

pub(super) struct Table<K> {
    recent: RwLock<BTreeMap<K, Slice>>,
    stored: Arc<Runs>,
}

/// A row's key. Its `Ord` must be the order of its bytes, which begin with its table's tag.
pub(super) trait Key: Ord + Copy {
    fn bytes(&self) -> impl AsRef<[u8]>;
    fn of(bytes: &[u8]) -> Option<Self>;
}

impl<K: Key> Table<K> {
    pub fn new(stored: &Arc<Runs>) -> Self {
        Self { recent: RwLock::default(), stored: stored.clone() }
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

    pub fn get(&self, key: &K) -> io::Result<Option<Slice>> {
        let recent = self.recent.read().get(key).cloned();
        recent.map_or_else(|| self.stored.current().get(key.bytes().as_ref().into()), |value| Ok(Some(value)))
    }

    /// `keys` must not be empty, and must begin with one hash. Rows of blocks outside `heights` may be left out.
    pub fn range(
        &self,
        keys: RangeInclusive<K>,
        heights: RangeInclusive<Height>,
        descending: bool,
    ) -> impl Iterator<Item = io::Result<(K, Slice)>> {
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
            Some(self.merged_with_stored(recent, piece, &heights, descending))
        };
        std::iter::from_fn(piece).flatten()
    }

    fn merged_with_stored(
        &self,
        recent: Vec<(K, Slice)>,
        keys: (Bound<K>, Bound<K>),
        heights: &RangeInclusive<Height>,
        descending: bool,
    ) -> impl Iterator<Item = io::Result<(K, Slice)>> + use<K> {
        let (Included(low) | Excluded(low), Included(high) | Excluded(high)) = keys else {
            unreachable!("a piece has two ends")
        };
        let span = Span { low: low.bytes().as_ref().into(), high: high.bytes().as_ref().into(), descending };
        let mut cursor = Some(self.stored.current().cursor(&span, heights));
        let stored = std::iter::from_fn(move || {
            // Taken, so that an error is the last item.
            let mut rows = cursor.take()?;
            let row = rows.advance().map(|has_row| has_row.then(|| rows.row())).transpose()?;
            let row =
                row.and_then(|(key, value)| Ok((K::of(key).ok_or_else(undecodable)?, Slice::from(value))));
            cursor = row.is_ok().then_some(rows);
            Some(row)
        });
        let stored = stored.filter_ok(move |(key, _)| keys.contains(key));
        let order = move |(recent, _): &(K, Slice), stored: &io::Result<(K, Slice)>| match stored {
            Ok((stored, _)) if descending => stored.cmp(recent),
            Ok((stored, _)) => recent.cmp(stored),
            Err(_) => std::cmp::Ordering::Greater,
        };
        recent.into_iter().merge_join_by(stored, order).map(|row| match row {
            EitherOrBoth::Left(recent) | EitherOrBoth::Both(recent, _) => Ok(recent),
            EitherOrBoth::Right(stored) => stored,
        })
    }

    pub fn write_recent(&self, run: &mut RunWriter) -> io::Result<()> {
        self.recent.read().iter().try_for_each(|(key, value)| {
            let key = key.bytes();
            run.push(key.as_ref(), value, height_of(key.as_ref(), value)?)
        })
    }

    /// Call it once the recent rows are in a run. None may have been inserted since they were written.
    pub fn forget_recent(&self) {
        // Freed after the lock is.
        let _saved = std::mem::take(&mut *self.recent.write());
    }
}

pub(super) fn in_order<I: DoubleEndedIterator>(rows: I, descending: bool) -> impl Iterator<Item = I::Item> {
    if descending { Either::Left(rows.rev()) } else { Either::Right(rows) }
}
