//! One row of a table.

use anyhow::{Result, ensure};
use csv::StringRecord;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// With its separator.
    Text(u8),
    Workbook,
}

pub struct Row<const COLUMNS: usize> {
    /// The file and the line, for errors.
    pub place: String,
    /// In the order in which the columns were asked for. Those that the file lacks are empty.
    pub cells: [String; COLUMNS],
    /// The cell to the right of each, in a comma-separated file. An unquoted `10,000` spills into it.
    pub(super) next_cells: [String; COLUMNS],
    pub(super) source: Source,
}

impl<const COLUMNS: usize> Row<COLUMNS> {
    /// `None` for a blank row. `places` has each column's index in a header of `width` cells.
    pub(super) fn new(
        place: String,
        record: &StringRecord,
        (places, width): (&[Option<usize>; COLUMNS], usize),
        source: Source,
    ) -> Result<Option<Self>> {
        ensure!(
            record.iter().skip(width).all(str::is_empty),
            "{place}: it has more cells than the header; put quotes around a cell that holds the separator"
        );
        let cell =
            |index: Option<usize>| index.and_then(|index| record.get(index)).unwrap_or_default().to_owned();
        let next = |index: Option<usize>| {
            cell(index.filter(|_| source == Source::Text(b',')).map(|index| index + 1))
        };
        let is_filled = record.iter().any(|cell| !cell.is_empty());
        Ok(is_filled.then(|| Self { place, cells: places.map(cell), next_cells: places.map(next), source }))
    }
}
