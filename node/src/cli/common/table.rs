//! Tables as spreadsheets save them: a workbook, or text in any usual encoding and with any usual separator. Headers may
//! be in any case and order, and there may be blank rows and a title above the header.

mod amounts;
mod header;
mod row;
mod text;
mod workbook;

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use csv::StringRecord;

pub use self::amounts::Amounts;
pub use self::header::Columns;
pub use self::row::Row;
use self::row::Source;
use crate::files::read_text;

/// When no header fits, this many lines are searched for a misspelt one, to give a better error.
const MAX_TITLE_LINES: usize = 20;

/// A row of the file, with its number from 1.
type Record = (usize, StringRecord);

/// Reads the rows below the header. The first `required` of `columns` must be there.
pub fn read<const COLUMNS: usize>(
    path: &Path,
    columns: [&str; COLUMNS],
    required: usize,
    names: &Columns,
) -> Result<Vec<Row<COLUMNS>>> {
    let wanted = names.wanted(path, columns, required)?;
    let rows_of = |records: &mut dyn Iterator<Item = Result<Record>>, source: Source| {
        let Some(header) = records.flatten().map(|(_, cells)| cells).find(|cells| wanted.is_header(cells))
        else {
            return Ok(None);
        };
        let (places, mut rows) = (wanted.places(&header)?, Vec::new());
        for record in records {
            let (number, cells) = record?;
            let place = format!(
                "{}, {} {number}",
                path.display(),
                if source == Source::Workbook { "row" } else { "line" }
            );
            rows.extend(Row::new(place, &cells, (&places, header.len()), source)?);
        }
        anyhow::Ok(Some(rows))
    };
    let titles: Vec<StringRecord> = if workbook::is_one(path) {
        let mut sheets =
            workbook::sheets(path).with_context(|| format!("cannot read the workbook {}", path.display()))?;
        let titles = sheets.iter().flat_map(|(_, sheet)| sheet.iter().take(MAX_TITLE_LINES));
        let titles = titles.map(|(_, cells)| cells.clone()).collect();
        sheets.retain(|(_, sheet)| sheet.iter().any(|(_, cells)| wanted.is_header(cells)));
        let names = Vec::from_iter(sheets.iter().map(|(name, _)| name));
        ensure!(
            names.len() <= 1,
            "{} has such a list on each of the sheets {names:?}; keep one",
            path.display()
        );
        let mut records = sheets.into_iter().flat_map(|(_, sheet)| sheet).map(Ok);
        match rows_of(&mut records, Source::Workbook)? {
            Some(rows) => return Ok(rows),
            None => titles,
        }
    } else {
        let text = read_text(path, "the file")?;
        for separator in *b",;\t" {
            if let Some(rows) = rows_of(&mut text::records(&text, separator, path), Source::Text(separator))?
            {
                return Ok(rows);
            }
        }
        let cells =
            |line: &str| line.split([',', ';', '\t']).map(|cell| cell.trim().trim_matches('"')).collect();
        text.lines().take(MAX_TITLE_LINES).map(cells).collect()
    };
    titles.iter().try_for_each(|cells| wanted.refuse_a_misspelt_header(cells))?;
    bail!(
        "{} has no header row with the columns {}; if they have other names, give such as --column {}=HEADER",
        path.display(),
        columns[..required].join(", "),
        columns[0]
    )
}
