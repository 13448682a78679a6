//! A statement as CSV. Its first row is the opening balance and its last the closing one.

use paxledger_api::{PeriodEnd, Statement};
use paxledger_ledger::format_amount;

use super::{Row, visible};

/// The byte order mark is how Excel knows UTF-8.
const HEADER: &str = "\u{feff}time,block,posting,kind,counterparty,memo,reference,asset,change,balance,\
    change_text,balance_text,counterparty_key,transaction\r\n";

pub(super) fn head(statement: &Statement) -> String {
    HEADER.to_owned() + &balance_row(statement, "opening_balance", &statement.opening)
}

pub(super) fn tail(statement: &Statement) -> String {
    balance_row(statement, "closing_balance", &statement.closing)
}

fn balance_row(statement: &Statement, kind: &str, end: &PeriodEnd) -> String {
    let amounts = amount_cells(statement, String::new(), end.balance.0);
    format!("{},{},,{kind},,,,{amounts},,\r\n", text_cell(&end.time), end.block)
}

pub(super) fn row(statement: &Statement, &Row { posting, is_debit, amount }: &Row) -> String {
    let change = format!("{}{}", if is_debit { "-" } else { "" }, format_amount(amount, statement.decimals));
    let other = posting.counterparty.as_ref();
    let cells = [
        text_cell(&posting.time),
        posting.block.to_string(),
        // A spreadsheet would take a bare `12-3` for a date.
        format!("#{}", posting.id),
        <&str>::from(posting.kind).to_owned(),
        text_cell(other.and_then(|party| party.name.as_deref()).unwrap_or_default()),
        text_cell(&posting.memo),
        text_cell(posting.reference.as_deref().unwrap_or_default()),
        amount_cells(statement, change, posting.balance.0),
        other.map(|party| party.key.to_string()).unwrap_or_default(),
        posting.transaction.map(|id| id.to_string()).unwrap_or_default(),
    ];
    cells.join(",") + "\r\n"
}

/// From `asset` to `balance_text`. A spreadsheet keeps 15 digits of a number, so each amount comes as text too.
fn amount_cells(Statement { asset, decimals, .. }: &Statement, change: String, balance: u128) -> String {
    let balance = format_amount(balance, *decimals);
    let [change_text, balance_text] = [&change, &balance].map(|amount| {
        if amount.is_empty() { String::new() } else { text_cell(&format!("{asset} {amount}")) }
    });
    [text_cell(asset), change, balance, change_text, balance_text].join(",")
}

/// Text that a spreadsheet must not run. Where it splits at semicolons, a cell can also start inside a field.
fn text_cell(text: &str) -> String {
    let disarm = |part: &str| {
        let start = part.trim_start_matches(|character: char| character.is_whitespace() || character == '"');
        let is_formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    let text = visible(text).split(';').map(disarm).collect::<Vec<_>>().join(";");
    if text.contains(['"', ',', ';', ' ']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
