//! Reading sorted rows one at a time, from one source or from several at once.

use std::cmp::Ordering;
use std::io;

/// The rows that a read wants: from `low` to `high`, both included. The two keys must be of one
/// [group](super::filter::Group).
#[derive(Clone)]
pub(super) struct Span {
    pub low: fjall::Slice,
    pub high: fjall::Slice,
    pub descending: bool,
}

/// Like an iterator, but it lends each row, so that a merge copies nothing.
pub(super) trait Cursor {
    /// Moves to the first row, or the next. False at the end.
    fn advance(&mut self) -> io::Result<bool>;
    /// The key and the value, once [`Self::advance`] has returned true.
    fn row(&self) -> (&[u8], &[u8]);
}

/// The rows of several cursors in order. Of rows with one key, it gives only the newest cursor's.
pub(super) struct Merged {
    /// Oldest first.
    cursors: Vec<Box<dyn Cursor>>,
    /// The places of the cursors that must move before the next row is chosen, in ascending order. The last has the
    /// current row.
    used: Vec<usize>,
    before: Ordering,
}

impl Merged {
    pub fn new(oldest_first: Vec<Box<dyn Cursor>>, descending: bool) -> Self {
        let before = if descending { Ordering::Greater } else { Ordering::Less };
        Self { used: (0..oldest_first.len()).collect(), cursors: oldest_first, before }
    }
}

impl Cursor for Merged {
    fn advance(&mut self) -> io::Result<bool> {
        while let Some(place) = self.used.pop() {
            if !self.cursors[place].advance()? {
                self.cursors.remove(place);
            }
        }
        let mut first: Option<&[u8]> = None;
        for (place, cursor) in self.cursors.iter().enumerate() {
            let (key, _) = cursor.row();
            let order = first.map_or(self.before, |first| key.cmp(first));
            if order == self.before {
                first = Some(key);
                self.used.clear();
            }
            if order != self.before.reverse() {
                self.used.push(place);
            }
        }
        Ok(first.is_some())
    }

    fn row(&self) -> (&[u8], &[u8]) {
        self.cursors[self.used[self.used.len() - 1]].row()
    }
}
