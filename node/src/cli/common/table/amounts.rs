//! Amounts as spreadsheets write them. One that can be read in two ways is refused.

use anyhow::{Result, anyhow, bail, ensure};
use paxledger_ledger::parse_amount;

use super::row::{Row, Source};

const GROUP_MARKS: [char; 7] = [',', '.', ' ', '\u{a0}', '\u{202f}', '\'', '’'];

const SYMBOLS: [(&str, &str); 4] = [("$", "USD"), ("€", "EUR"), ("£", "GBP"), ("¥", "JPY")];

/// Reads a column of amounts, using all its cells to tell thousands marks from decimal marks.
pub struct Amounts {
    column: usize,
    has_decimal_comma: bool,
    /// The comma or the point, if some cell shows that it marks thousands, and none that it marks decimals.
    thousands_mark: Option<char>,
}

impl Amounts {
    pub fn of<const COLUMNS: usize>(rows: &[Row<COLUMNS>], column: usize) -> Self {
        // Whether a cell that has `mark` can be read with this decimal mark alone.
        let shows = |mark: char, decimal: char, other: char| {
            let numbers =
                rows.iter().map(|row| row.cells[column].trim_matches(|sign: char| !sign.is_ascii_digit()));
            let mut cells = numbers.filter(|cell| cell.contains(mark));
            cells.any(|cell| reading(cell, decimal).is_some() && reading(cell, other).is_none())
        };
        let marks_thousands = |&(mark, other): &(char, char)| {
            shows(mark, other, mark) && !shows(mark, mark, other)
            // A workbook's numbers have a decimal point, whatever its texts have.
            && (mark == ',' || rows.iter().all(|row| row.source != Source::Workbook))
        };
        Self {
            column,
            has_decimal_comma: shows(',', ',', '.') || shows('.', ',', '.'),
            thousands_mark: [(',', '.'), ('.', ',')].into_iter().find(marks_thousands).map(|(mark, _)| mark),
        }
    }

    /// The row's amount of the asset with this code, in base units.
    pub fn read<const COLUMNS: usize>(&self, row: &Row<COLUMNS>, code: &str, decimals: u8) -> Result<u128> {
        let (typed, next_cell) = (&row.cells[self.column], &row.next_cells[self.column]);
        let cell = &without_unit(typed, code);
        // `10,000` typed with no quotes is two cells, and would be read as 10.
        let last_group = next_cell.split('.').next().unwrap_or_default();
        ensure!(
            !(is_digits(cell)
                && last_group.len() == 3
                && reading(&format!("{cell},{last_group}"), '.').is_some()),
            "{cell},{next_cell} may be one amount or two cells; write {cell}{next_cell}, or {cell}.0,{next_cell}"
        );
        // The same goes for `10,50`.
        let may_be_decimals = is_digits(next_cell) && next_cell.len() <= decimals.min(2).into();
        ensure!(
            !(may_be_decimals && !cell.contains(['.', ',']) && ungrouped(cell).is_some()),
            "{cell},{next_cell} may be one amount or two cells; write {cell}.{next_cell}, or {cell}.0,{next_cell}"
        );
        let parsed = self.plain(cell, row.source == Source::Text(b','), decimals);
        let parsed = parsed.and_then(|plain| Ok(parse_amount(&plain, decimals)?));
        parsed.map_err(|cause| anyhow!("the amount {typed:?}: {cause}"))
    }

    fn plain(&self, cell: &str, is_comma_separated: bool, decimals: u8) -> Result<String> {
        Ok(match (reading(cell, '.'), reading(cell, ',')) {
            (Some(by_point), Some(by_comma)) if by_point == by_comma => by_point,
            (Some(thousands), Some(_)) if cell.contains(',') && self.thousands_mark == Some(',') => thousands,
            // With three decimals it is refused below, so that adding a row never changes another's amount.
            (Some(_), Some(thousands))
                if !cell.contains(',') && decimals < 3 && self.thousands_mark == Some('.') =>
            {
                thousands
            }
            (Some(thousands), Some(_)) if cell.contains(',') => {
                bail!("its comma may mark thousands or decimals; if thousands, write {thousands}")
            }
            (Some(_), Some(thousands)) if decimals < 3 => {
                bail!("the asset has {decimals} decimals; if the point marks thousands, write {thousands}")
            }
            (Some(_), Some(thousands)) if self.has_decimal_comma => {
                bail!(
                    "other rows have a decimal comma, or points for thousands; if the point marks thousands, write {thousands}"
                )
            }
            // A spreadsheet that writes decimal commas does not separate its cells with commas.
            (None, Some(plain)) if is_comma_separated && cell.replace(',', ".") == plain => {
                bail!("its comma may be a slip; if it marks decimals, write {plain}")
            }
            (Some(plain), _) | (None, Some(plain)) => plain,
            (None, None) => cell.to_owned(),
        })
    }
}

/// The cell without the asset's own code or symbol, and with a 0 before a leading point. Any other unit stays, and is refused.
fn without_unit(cell: &str, code: &str) -> String {
    let symbol = SYMBOLS.iter().find(|(_, of)| *of == code).map(|(symbol, _)| *symbol);
    // A code with a digit at its edge could be a part of the number.
    let code =
        Some(code).filter(|code| !code.starts_with(char::is_numeric) && !code.ends_with(char::is_numeric));
    let strip = |unit: &str| cell.strip_prefix(unit).or_else(|| cell.strip_suffix(unit));
    let number = code.into_iter().chain(symbol).find_map(strip).unwrap_or(cell).trim();
    if number.starts_with('.') { format!("0{number}") } else { number.to_owned() }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The cell as digits with at most one point, if it is a number when read with this decimal mark.
fn reading(cell: &str, decimal_mark: char) -> Option<String> {
    let Some((whole, fraction)) = cell.split_once(decimal_mark) else { return ungrouped(cell) };
    ungrouped(whole).filter(|_| is_digits(fraction)).map(|whole| format!("{whole}.{fraction}"))
}

fn ungrouped(whole: &str) -> Option<String> {
    let Some(mark) = whole.chars().find(|sign| GROUP_MARKS.contains(sign)) else {
        return is_digits(whole).then(|| whole.to_owned());
    };
    let groups: Vec<_> = whole.split(mark).collect();
    let is_grouped = groups.iter().all(|group| is_digits(group))
        && groups[0].len() <= 3
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    is_grouped.then(|| groups.concat())
}
