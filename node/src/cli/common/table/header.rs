//! Which of a table's headers stands for which column. One that could change a payment is never passed over unasked.

use std::path::Path;

use anyhow::{Result, bail};
use csv::StringRecord;

use crate::cli::common::output::print_stderr;
use crate::cli::common::usage_error::UsageError;
use crate::spelling::closest;

/// What other programs call each column. These count only if no header has the column's own name.
const OTHER_NAMES: [(&str, &[&str]); 4] = [
    ("to", &["recipient", "beneficiary"]),
    ("asset", &["currency", "currency code", "ccy", "cur", "token"]),
    ("name", &["full name", "account name"]),
    ("key", &["public key"]),
];

/// A header with one of these words may stand for the column.
const TELLING_WORDS: [(&str, &[&str]); 4] = [
    ("asset", &["asset", "currency", "ccy", "cur", "token"]),
    ("from", &["from", "payer", "debtor", "debit", "sender"]),
    ("name", &["name"]),
    ("reference", &["reference"]),
];

/// A header with one of these words says when to pay.
const SCHEDULING_WORDS: [&str; 5] = ["execution", "execute", "scheduled", "schedule", "due"];

#[derive(clap::Args, Default)]
pub struct Columns {
    /// Read a column from a header with another name, such as to=Payee; may be repeated
    #[arg(long, value_name = "COLUMN=HEADER", value_parser = parse_naming)]
    column: Vec<(String, String)>,
    /// Pass over the column with this header, whatever it seems to mean; may be repeated
    #[arg(long, value_name = "HEADER")]
    ignore_column: Vec<String>,
}

fn parse_naming(text: &str) -> Result<(String, String), &'static str> {
    let parts = text.split_once('=').filter(|(_, header)| !words(header).is_empty());
    parts.map(|(column, header)| (words(column), words(header))).ok_or("write such as to=Payee")
}

/// In lower case with single spaces, so that `currencyCode`, `CURRENCY_CODE` and `Currency code` are the same.
fn words(header: &str) -> String {
    let (mut spaced, mut was_lower) = (String::new(), false);
    for character in header.chars() {
        spaced.extend((was_lower && character.is_uppercase()).then_some(' '));
        spaced.extend(if matches!(character, '_' | '-') { ' ' } else { character }.to_lowercase());
        was_lower = character.is_lowercase();
    }
    spaced.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn listed(table: &[(&str, &'static [&'static str])], column: &str) -> &'static [&'static str] {
    table.iter().find(|(known, _)| *known == column).map_or(&[], |(_, words)| words)
}

pub(super) struct Wanted<'a, const COLUMNS: usize> {
    path: &'a Path,
    columns: [&'a str; COLUMNS],
    required: usize,
    given: &'a Columns,
}

impl Columns {
    pub(super) fn wanted<'a, const COLUMNS: usize>(
        &'a self,
        path: &'a Path,
        columns: [&'a str; COLUMNS],
        required: usize,
    ) -> Result<Wanted<'a, COLUMNS>> {
        if let Some((unknown, _)) = self.column.iter().find(|(column, _)| !columns.contains(&column.as_str()))
        {
            bail!(UsageError(format!(
                "--column: there is no {unknown:?}; the columns are {}",
                columns.join(", ")
            )));
        }
        Ok(Wanted { path, columns, required, given: self })
    }

    fn header_for(&self, column: &str) -> Option<&str> {
        self.column.iter().rfind(|(named, _)| named == column).map(|(_, header)| header.as_str())
    }

    fn ignores(&self, header: &str) -> bool {
        self.ignore_column.iter().any(|ignored| words(ignored) == words(header))
    }
}

impl<const COLUMNS: usize> Wanted<'_, COLUMNS> {
    /// The indexes of the headers that stand for a column.
    fn candidates(&self, column: &str, header: &StringRecord) -> Vec<usize> {
        let named = |names: &[&str]| -> Vec<_> {
            let is_named =
                |cell: &str| names.iter().any(|name| *name == words(cell) || name.eq_ignore_ascii_case(cell));
            (0..header.len())
                .filter(|index| is_named(&header[*index]) && !self.given.ignores(&header[*index]))
                .collect()
        };
        if let Some(given) = self.given.header_for(column) {
            return named(&[given]);
        }
        let is_free =
            |index: &usize| self.given.column.iter().all(|(_, taken)| *taken != words(&header[*index]));
        let free = |names| named(names).into_iter().filter(is_free).collect::<Vec<_>>();
        Some(free(&[column]))
            .filter(|own| !own.is_empty())
            .unwrap_or_else(|| free(listed(&OTHER_NAMES, column)))
    }

    pub fn is_header(&self, cells: &StringRecord) -> bool {
        self.columns[..self.required].iter().all(|column| !self.candidates(column, cells).is_empty())
    }

    /// Each column's index. It warns of the headers that it passes over.
    pub fn places(&self, header: &StringRecord) -> Result<[Option<usize>; COLUMNS]> {
        let (file, mut places) = (self.path.display(), [None; COLUMNS]);
        for (column, place) in self.columns.iter().zip(&mut places) {
            match (&self.candidates(column, header)[..], self.given.header_for(column)) {
                ([], Some(given)) => bail!("{file} has no header {given:?}, which --column names"),
                (found @ ([] | [_]), _) => *place = found.first().copied(),
                (several, _) => {
                    bail!("{file} has {} columns named {column}, or for it; keep one", several.len())
                }
            }
        }
        let unread = self.unread(header, &places)?;
        let is_for_later = |name: &&&str| {
            words(name) == "value date" || words(name).split(' ').any(|word| SCHEDULING_WORDS.contains(&word))
        };
        if let Some(name) = unread.iter().find(is_for_later).filter(|_| self.columns.contains(&"to")) {
            bail!(
                "{file} has a column named {name:?}, but every row would be paid now; if that is right, give --ignore-column {name:?}"
            );
        }
        if !unread.is_empty() {
            print_stderr(&format!("warning: these columns of {file} are not read: {unread:?}"));
        }
        Ok(places)
    }

    /// The headers that stand for no column. It fails on one that may be meant for a missing column, since each row would
    /// lose its name, payer, asset or memo.
    fn unread<'a>(
        &self,
        header: &'a StringRecord,
        places: &[Option<usize>; COLUMNS],
    ) -> Result<Vec<&'a str>> {
        let unread = header.iter().enumerate().filter(|(index, _)| !places.contains(&Some(*index)));
        let unread: Vec<_> = unread
            .map(|(_, name)| name)
            .filter(|name| !name.is_empty() && !self.given.ignores(name))
            .collect();
        let absent =
            self.columns.iter().zip(places).filter(|(_, place)| place.is_none()).map(|(column, _)| *column);
        for name in &unread {
            let tells = |column: &&str| {
                words(name).split(' ').any(|word| listed(&TELLING_WORDS, column).contains(&word))
            };
            if let Some(column) = absent.clone().find(tells).or_else(|| closest(name, absent.clone())) {
                bail!(
                    "{} has a column named {name:?}; did you mean `{column}`? Give --column {column}={name:?}, or else --ignore-column {name:?}",
                    self.path.display()
                );
            }
        }
        Ok(unread)
    }

    /// For a line that is no whole header. It fails if it has some of the columns, and seems to misspell another.
    pub fn refuse_a_misspelt_header(&self, cells: &StringRecord) -> Result<()> {
        let places = self.columns.map(|column| self.candidates(column, cells).first().copied());
        if places.iter().any(Option::is_some) { self.unread(cells, &places).map(drop) } else { Ok(()) }
    }
}
