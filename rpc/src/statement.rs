//! Statements as files. The node's route and the command line write them with the same code, so that the statements
//! of two nodes for one period can be compared byte for byte.

mod camt;
mod csv;
pub(crate) mod route;

use paxledger_api::{Posting, Statement};
use schemars::JsonSchema;
use serde::Deserialize;

/// The kind of file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema, strum::EnumString)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[schemars(inline)]
#[non_exhaustive]
pub enum Format {
    /// For spreadsheets.
    #[default]
    Csv,
    /// ISO 20022's bank-to-customer statement, camt.053.001.08.
    Camt053,
}

/// The rows that a node has given do not lead from the opening balance to the closing one.
#[derive(Debug, thiserror::Error)]
#[error("the statement does not add up at {place}")]
#[non_exhaustive]
pub struct Unbalanced {
    place: String,
}

/// Writes a statement piece by piece, and checks that it adds up.
pub struct Writer {
    statement: Statement,
    format: Format,
    balance: u128,
}

/// A posting that changes the total.
struct Row<'a> {
    posting: &'a Posting,
    is_debit: bool,
    amount: u128,
}

impl Writer {
    /// Also gives the start of the file.
    pub fn begin(statement: Statement, format: Format) -> (Self, String) {
        let head = match format {
            Format::Csv => csv::head(&statement),
            Format::Camt053 => camt::head(&statement),
        };
        (Self { balance: statement.opening.balance.0, statement, format }, head)
    }

    /// The rows for the period's next postings. One that only moves money on or off hold gets none.
    pub fn rows(&mut self, postings: &[Posting]) -> Result<String, Unbalanced> {
        let mut text = String::new();
        for posting in postings {
            let row =
                self.apply(posting).ok_or_else(|| Unbalanced { place: format!("posting {}", posting.id) })?;
            match self.format {
                _ if row.amount == 0 => {}
                Format::Csv => text += &csv::row(&self.statement, &row),
                Format::Camt053 => text += &camt::entry(&self.statement, &row),
            }
        }
        Ok(text)
    }

    fn apply<'a>(&mut self, posting: &'a Posting) -> Option<Row<'a>> {
        let loss = posting.change.strip_prefix('-');
        let amount = loss.unwrap_or(&posting.change).parse().ok()?;
        self.balance = match loss {
            Some(_) => self.balance.checked_sub(amount)?,
            None => self.balance.checked_add(amount)?,
        };
        (self.balance == posting.balance.0).then_some(Row { posting, is_debit: loss.is_some(), amount })
    }

    /// The end of the file.
    pub fn finish(self) -> Result<String, Unbalanced> {
        match self.format {
            _ if self.balance != self.statement.closing.balance.0 => {
                Err(Unbalanced { place: "its closing balance".to_owned() })
            }
            Format::Csv => Ok(csv::tail(&self.statement)),
            Format::Camt053 => Ok(camt::tail(&self.statement)),
        }
    }
}

/// Users' text, with a code point in place of each character that XML forbids or that would reorder what a reader sees.
fn visible(text: &str) -> String {
    let shown = |character: char| match character {
        '\0'..='\x1f'
        | '\x7f'..='\u{9f}'
        | '\u{2028}'..='\u{202e}'
        | '\u{2066}'..='\u{2069}'
        | '\u{fffe}'
        | '\u{ffff}' => {
            format!("[U+{:04X}]", u32::from(character))
        }
        _ => character.to_string(),
    };
    text.chars().map(shown).collect()
}

#[cfg(test)]
mod tests {
    use paxledger_api::{Party, PeriodEnd, PostingId};
    use paxledger_crypto::{Hash, PublicKey};
    use paxledger_ledger::{BaseUnits, PostingKind};

    use super::*;

    const TIME: &str = "2026-02-01T00:00:00.000Z";

    fn file(format: Format, rows: &[(&str, u128)], memo: &str, closing: u128) -> Result<String, Unbalanced> {
        let party = Party { key: PublicKey([7; 32]), name: Some("A & <B>".into()) };
        let end = |balance| PeriodEnd::new(0, TIME.into(), BaseUnits(balance));
        let statement =
            Statement::new("c".into(), Hash([0; 32]), party.clone(), "USD".into(), 2, end(100), end(closing));
        let (mut writer, mut text) = Writer::begin(statement, format);
        for (change, balance) in rows {
            let mut posting = Posting::new(
                PostingId::new(1, 0),
                PostingKind::Transfer,
                party.clone(),
                "USD".into(),
                TIME.into(),
            );
            (posting.change, posting.balance, posting.memo) =
                (change.to_string(), BaseUnits(*balance), memo.into());
            text += &writer.rows(&[posting])?;
        }
        Ok(text + &writer.finish()?)
    }

    #[test]
    fn rows_that_do_not_add_up_make_no_file() {
        for format in [Format::Csv, Format::Camt053] {
            assert!(file(format, &[("-30", 70), ("0", 70), ("5", 75)], "", 75).is_ok());
            for rows in [&[("-30", 70)][..], &[("5", 75)], &[("-101", 0), ("75", 75)], &[("x", 75)]] {
                assert!(file(format, rows, "", 75).is_err(), "{rows:?}");
            }
        }
    }

    #[test]
    fn a_memo_stays_text() {
        let csv = |memo| file(Format::Csv, &[("-1", 99)], memo, 99).unwrap();
        assert!(
            csv("=1+1").contains(",'=1+1,") && csv(" @x").contains("' @x") && csv("a;-b").contains("a;'-b")
        );
        assert!(csv("a\r\n\"b\",c").contains(r#","a[U+000D][U+000A]""b"",c","#));
        let xml = file(Format::Camt053, &[("-1", 99)], "</Ustrd>\0", 99).unwrap();
        assert!(
            xml.contains("<Ustrd>&lt;/Ustrd&gt;[U+0000]</Ustrd>")
                && xml.contains("<Nm>A &amp; &lt;B&gt;</Nm>")
        );
    }
}
