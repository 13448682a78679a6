//! The rows of a table that is saved as text.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use csv::StringRecord;

use super::Record;

pub fn records<'a>(
    text: &'a str,
    separator: u8,
    path: &'a Path,
) -> impl Iterator<Item = Result<Record>> + 'a {
    let mut builder = csv::ReaderBuilder::new();
    let builder = builder.has_headers(false).flexible(true).delimiter(separator).trim(csv::Trim::All);
    let (mut reader, mut line) = (builder.from_reader(text.as_bytes()), 1);
    let mut next = move || {
        let (mut cells, from) = (StringRecord::new(), reader.position().byte() as usize);
        if !reader.read_record(&mut cells).with_context(|| format!("cannot read {}", path.display()))? {
            return Ok(None);
        }
        // The reader's own count leaves out blank lines.
        let with_blank_lines = &text[from..reader.position().byte() as usize];
        let written = with_blank_lines.trim_start_matches('\n');
        let first = line + with_blank_lines.len() - written.len();
        line += with_blank_lines.matches('\n').count();
        ensure!(
            !has_swallowed_rows(written, &cells, separator.into()),
            "{}, line {first}: a quotation mark seems astray, since its cell takes in the lines below",
            path.display()
        );
        Ok(Some((first, cells)))
    };
    std::iter::from_fn(move || next().transpose())
}

/// The reader takes an open quotation as far as the next quotation mark, and with it every row in between.
fn has_swallowed_rows(written: &str, cells: &StringRecord, separator: char) -> bool {
    let is_like_a_row = |line: &str| line.matches(separator).count() >= cells.len().max(2) - 1;
    // A program that saves a cell of several lines writes it just so.
    let is_well_quoted = |cell: &str| {
        let around = written.split_once(&cell.replace('"', "\"\""));
        around.is_some_and(|(before, after)| {
            let rest = after.trim_start().strip_prefix('"').map(|rest| rest.trim_start_matches(' '));
            before.trim_end().ends_with('"')
                && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with([separator, '\n']))
        })
    };
    let mut long = cells.iter().filter(|cell| cell.contains('\n'));
    long.any(|cell| !is_well_quoted(cell) || cell.lines().skip(1).any(is_like_a_row))
}
