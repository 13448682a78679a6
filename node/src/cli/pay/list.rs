//! Reading and checking a list of payments.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use paxledger_client::ClientError;
use paxledger_crypto::PublicKey;
use paxledger_ledger::limits::MAX_MEMO_BYTES;
use paxledger_ledger::{Leg, Transaction};

use super::tell;
use crate::cli::sending::Session;
use crate::cli::words::Words;
use crate::progress::Progress;
use crate::table;

const MAX_MISTAKES_SHOWN: usize = 50;

/// What a row comes to. Rows are told apart by this alone, so their order and spelling may change.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Payment {
    pub leg: Leg,
    pub memo: String,
}

pub struct Row {
    pub place: String,
    pub payment: Payment,
}

impl Payment {
    pub fn of(transaction: &Transaction) -> Option<Self> {
        let [leg] = transaction.legs() else { return None };
        Some(Self { leg: leg.clone(), memo: transaction.intent().memo.clone() })
    }

    pub fn describe(&self, words: &Words) -> String {
        let Self { leg: Leg { to, asset, amount }, memo } = self;
        format!("{} to {}, with the memo {memo:?}", words.money(*amount, asset), words.name(to))
    }
}

/// Checks every row, and tells of each mistake.
pub fn read(file: &Path, asset: Option<&str>, session: &Session<'_>) -> Result<Vec<Row>> {
    let table = table::read(file, ["to", "amount", "asset", "memo"], 2)?;
    ensure!(!table.is_empty(), "{} has no rows below its header", file.display());
    let (mut rows, mut mistakes, mut keys, mut progress) = (Vec::new(), 0, HashMap::new(), Progress::start());
    for row in &table {
        let to = &row.cells[0];
        if !to.is_empty() && !keys.contains_key(to) {
            keys.insert(to, find(to, &session.words)?);
        }
        match payment(row, keys.get(to).copied().flatten(), asset, session) {
            Ok(payment) => rows.push(Row { place: row.place.clone(), payment }),
            Err(cause) => {
                mistakes += 1;
                if mistakes <= MAX_MISTAKES_SHOWN {
                    tell(&format!("{}: {cause:#}", row.place));
                }
            }
        }
        if progress.is_due() {
            tell(&format!("checked {} of {} rows", rows.len() + mistakes, table.len()));
        }
    }
    ensure!(mistakes == 0, "{} has mistakes in {mistakes} of its {} rows", file.display(), table.len());
    Ok(rows)
}

fn find(account: &str, words: &Words) -> Result<Option<PublicKey>, ClientError> {
    match words.client.account(account) {
        Err(cause) if cause.reason() == Some("not_found") => Ok(None),
        found => Ok(Some(found?.key)),
    }
}

fn payment(
    table::Row { cells: [name, amount, code, memo], next_cells, .. }: &table::Row<4>,
    to: Option<PublicKey>,
    asset: Option<&str>,
    session: &Session<'_>,
) -> Result<Payment> {
    ensure!(!name.is_empty(), "it names nobody to pay");
    let to = to.with_context(|| format!("no account has the name or key {name:?}"))?;
    refuse_a_split_number(amount, &next_cells[1])?;
    let code = Some(code.as_str()).filter(|code| !code.is_empty()).or(asset);
    let code = code.context("it names no asset; fill the column asset, or give --asset")?;
    refuse_a_point_for_thousands(amount, session.words.asset(code)?.decimals)?;
    // Not as a wrong call: the mistake is in the file.
    let amount = session.words.amount(amount, code).map_err(|cause| anyhow!("{cause}"))?;
    let memo = if memo.is_empty() { &session.options.memo } else { memo };
    ensure!(!memo.contains(['\n', '\r']), "its memo runs over several lines; is a quotation mark astray?");
    ensure!(memo.len() <= MAX_MEMO_BYTES, "its memo has {} bytes, of at most {MAX_MEMO_BYTES}", memo.len());
    Ok(Payment { leg: Leg { to, asset: code.to_owned(), amount }, memo: memo.clone() })
}

/// Whether the two could be the thousands of a number and its last three digits.
fn are_groups(first: &str, second: &str) -> bool {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && second.len() == 3
        && is_digits(first)
        && is_digits(second)
}

/// `10,000` typed with no quotes is two cells, and would pay 10.
fn refuse_a_split_number(amount: &str, next_cell: &str) -> Result<()> {
    if are_groups(amount, next_cell.split('.').next().unwrap_or_default()) {
        bail!(
            "{amount},{next_cell} may be one amount or two cells; write {amount}{next_cell}, or {amount}.0,{next_cell}"
        );
    }
    Ok(())
}

/// `10.000` is ten thousand in much of the world, and would pay 10.
fn refuse_a_point_for_thousands(amount: &str, decimals: u8) -> Result<()> {
    match amount.split_once('.') {
        Some((first, second)) if decimals < 3 && are_groups(first, second) => bail!(
            "the amount {amount:?}: the asset has {decimals} decimals; if the point marks thousands, write {first}{second}"
        ),
        _ => Ok(()),
    }
}
