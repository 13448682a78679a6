//! The index of a format-1 folder, which is a fjall database. It is only read, as the oldest of the runs, until it
//! has been rewritten as one.

use std::io;
use std::path::Path;
use std::sync::Arc;

use fjall::{Database, Guard, Keyspace, KeyspaceCreateOptions, Slice};
use itertools::Itertools;

use super::cursor::{Cursor, Span};
use super::table::in_order;
use super::{PLACES, Place};
use crate::error::io_error_of;

/// The file that marks such an index as whole.
pub(super) const READY: &str = "ready";
/// In the order of their tags. It has no table of times.
const TABLES: [&str; 3] = ["places", "anchors", "history"];
/// The key under which `places` has the index's coverage.
const NOTE: [u8; 80] = [u8::MAX; _];
const CACHE_BYTES: u64 = 8 << 20;
const OPEN_FILES: usize = 64;

pub(super) struct Format1 {
    tables: Vec<Keyspace>,
    _db: Database,
}

impl Format1 {
    /// It fails if one of the files is gone. fjall itself would take a lost table for an empty one, and with its
    /// journal lost would let old rows override new ones.
    pub fn open(folder: &Path) -> io::Result<Self> {
        let incomplete = || io::Error::new(io::ErrorKind::InvalidData, "a part of it is gone");
        let paths: Vec<_> = folder.read_dir()?.map_ok(|entry| entry.path()).try_collect()?;
        if !paths.iter().any(|path| path.extension().is_some_and(|end| end == "jnl")) {
            return Err(incomplete());
        }
        let builder = Database::builder(folder).cache_size(CACHE_BYTES).max_cached_files(Some(OPEN_FILES));
        let db = builder.worker_threads(1).open().map_err(io_error_of)?;
        if !TABLES.iter().all(|name| db.keyspace_exists(name)) {
            return Err(incomplete());
        }
        let tables = TABLES.iter().map(|name| db.keyspace(name, KeyspaceCreateOptions::default));
        Ok(Self { tables: tables.try_collect().map_err(io_error_of)?, _db: db })
    }

    pub fn bytes(&self) -> u64 {
        self.tables.iter().map(Keyspace::disk_space).sum()
    }

    pub fn note(&self) -> io::Result<Vec<u8>> {
        let note = self.tables[usize::from(PLACES)].get(NOTE).map_err(io_error_of)?;
        Ok(note.map(|note| note.to_vec()).unwrap_or_default())
    }

    pub fn get(&self, key: &[u8]) -> io::Result<Option<Slice>> {
        let value = self.tables[usize::from(key[0])].get(&key[1..]).map_err(io_error_of)?;
        value.map(|value| converted(key[0], value)).transpose()
    }

    /// The rows in `span`, or else all of them, as a run would hold them.
    pub fn cursor(self: &Arc<Self>, span: Option<Span>) -> Format1Cursor {
        let rows: Box<dyn Iterator<Item = _>> = match span {
            Some(Span { low, high, descending }) => {
                let rows =
                    self.tables.get(usize::from(low[0])).map(|table| table.range(&low[1..]..=&high[1..]));
                Box::new(std::iter::repeat(low[0]).zip(in_order(rows.into_iter().flatten(), descending)))
            }
            None => {
                let tables = (0..).zip(self.tables.clone());
                Box::new(tables.flat_map(|(tag, table)| std::iter::repeat(tag).zip(table.iter())))
            }
        };
        Format1Cursor { rows, key: Vec::new(), value: Slice::from([]), _open: self.clone() }
    }
}

/// A place was in Borsh. The other tables' values are unchanged.
fn converted(tag: u8, value: Slice) -> io::Result<Slice> {
    Ok(if tag == PLACES { borsh::from_slice::<Place>(&value)?.bytes(&mut Vec::new()) } else { value })
}

pub(super) struct Format1Cursor {
    rows: Box<dyn Iterator<Item = (u8, Guard)>>,
    key: Vec<u8>,
    value: Slice,
    _open: Arc<Format1>,
}

impl Cursor for Format1Cursor {
    fn advance(&mut self) -> io::Result<bool> {
        for (tag, row) in &mut self.rows {
            let (key, value) = row.into_inner().map_err(io_error_of)?;
            if *key != NOTE {
                self.key.clear();
                self.key.push(tag);
                self.key.extend_from_slice(&key);
                self.value = converted(tag, value)?;
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn row(&self) -> (&[u8], &[u8]) {
        (&self.key, &self.value)
    }
}
