//! Tables as spreadsheets save them: any usual encoding and separator, headers in any case and order,
//! blank rows, and a title above the header.

mod amounts;
mod row;

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

pub use self::amounts::Amounts;
pub use self::row::Row;
use crate::files::read_text;
use crate::spelling::closest;

/// When no header fits, this many lines are searched for a misspelt one, to give a better error.
const MAX_TITLE_LINES: usize = 20;

/// What other programs call the column `asset`.
const WORDS_FOR_ASSET: [&str; 4] = ["ccy", "cur", "currency", "token"];

/// Reads the rows below the header. The first `required` of `columns` must be there; other columns are ignored.
pub fn read<const COLUMNS: usize>(
    path: &Path,
    columns: [&str; COLUMNS],
    required: usize,
) -> Result<Vec<Row<COLUMNS>>> {
    let text = read_text(path, "the file")?;
    for separator in *b",;\t" {
        let mut reader = csv::ReaderBuilder::new();
        let reader = reader.has_headers(false).flexible(true).delimiter(separator).trim(csv::Trim::All);
        let mut records = reader.from_reader(text.as_bytes()).into_records();
        let find_columns = |header: csv::StringRecord| {
            let places =
                columns.map(|column| header.iter().position(|name| name.eq_ignore_ascii_case(column)));
            places[..required].iter().all(Option::is_some).then_some((places, header))
        };
        let Some((places, header)) = records.by_ref().flatten().find_map(find_columns) else { continue };
        for column in columns {
            let count = header.iter().filter(|name| name.eq_ignore_ascii_case(column)).count();
            ensure!(count <= 1, "{} has {count} columns named {column}", path.display());
        }
        refuse_a_misspelt_column(path, &Vec::from_iter(&header), &columns)?;
        let mut rows = Vec::new();
        let (mut line, mut counted) = (1, 0);
        for record in records {
            let record = record.with_context(|| format!("cannot read {}", path.display()))?;
            // The reader's own count leaves out blank lines.
            let from = record.position().map_or(counted, |position| position.byte() as usize);
            let start =
                from + text.as_bytes()[from..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
            line += text.as_bytes()[std::mem::replace(&mut counted, start)..start]
                .iter()
                .filter(|byte| **byte == b'\n')
                .count();
            let place = format!("{}, line {line}", path.display());
            ensure!(
                record.iter().skip(header.len()).all(str::is_empty),
                "{place}: it has more cells than the header; put quotes around a cell that holds the separator"
            );
            if record.iter().any(|cell| !cell.is_empty()) {
                let cells = places.map(|column| {
                    column.and_then(|column| record.get(column)).unwrap_or_default().to_owned()
                });
                let next_cells = places.map(|column| {
                    let next = column.filter(|_| separator == b',').and_then(|column| record.get(column + 1));
                    next.unwrap_or_default().to_owned()
                });
                rows.push(Row { place, cells, next_cells, is_comma_separated: separator == b',' });
            }
        }
        // The reader takes an open quotation to the end of the file, and with it every later row.
        let last = &text[counted..];
        ensure!(
            rows.is_empty()
                || last.matches('"').count().is_multiple_of(2)
                || !last.trim_end().contains(['\n', '\r']),
            "{}, line {line}: a quotation mark is never closed",
            path.display()
        );
        return Ok(rows);
    }
    for line in text.lines().take(MAX_TITLE_LINES) {
        let cells: Vec<_> = line.split([',', ';', '\t']).map(|cell| cell.trim().trim_matches('"')).collect();
        if columns.iter().any(|column| cells.iter().any(|cell| cell.eq_ignore_ascii_case(column))) {
            refuse_a_misspelt_column(path, &cells, &columns)?;
        }
    }
    bail!("{} has no header row with the columns {}", path.display(), columns[..required].join(", "))
}

/// Fails on a column that looks like a misspelling of a missing one. If it were ignored like other unknown
/// columns, each row would lose its name, asset or memo.
fn refuse_a_misspelt_column(path: &Path, header: &[&str], columns: &[&str]) -> Result<()> {
    let is_among = |word: &str, words: &[&str]| words.iter().any(|other| other.eq_ignore_ascii_case(word));
    for unknown in header.iter().filter(|name| !is_among(name, columns)) {
        let absent = columns.iter().copied().filter(|column| !is_among(column, header));
        let is_an_asset = |word: &str| is_among(word, &WORDS_FOR_ASSET);
        let meant = if unknown.split([' ', '_', '-']).any(is_an_asset) { "asset" } else { unknown };
        if let Some(column) =
            absent.clone().find(|column| *column == meant).or_else(|| closest(unknown, absent))
        {
            bail!(
                "{} has a column named {unknown:?}; did you mean `{column}`? If not, rename it",
                path.display()
            );
        }
    }
    Ok(())
}
