//! Reading and checking a list of payments.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use paxledger_client::ClientError;
use paxledger_crypto::PublicKey;
use paxledger_ledger::limits::MAX_MEMO_BYTES;
use paxledger_ledger::{Leg, Transaction};

use crate::cli::common::output::print_stderr;
use crate::cli::common::resolver::Resolver;
use crate::cli::common::sending::Session;
use crate::progress;
use crate::spelling::normalized;
use crate::table::{self, Amounts};

const MAX_MISTAKES_SHOWN: usize = 50;

/// The payment that a row asks for. Rows are matched to the journal by this alone, so their order and spelling
/// may change between runs.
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

    pub fn describe(&self, resolver: &Resolver) -> String {
        let Self { leg: Leg { to, asset, amount }, memo } = self;
        format!("{} to {}, with the memo {memo:?}", resolver.money(*amount, asset), resolver.name(to))
    }
}

/// Reads the list and checks every row. It prints the mistakes, and fails if there is any.
pub fn read(file: &Path, asset: Option<&str>, session: &Session<'_>) -> Result<Vec<Row>> {
    let table = table::read(file, ["to", "amount", "asset", "memo"], 2)?;
    ensure!(!table.is_empty(), "{} has no rows below its header", file.display());
    let (mut rows, mut mistakes, mut keys) = (Vec::new(), 0, HashMap::new());
    let (amounts, bar) = (Amounts::of(&table, 1), progress::bar("checking rows", Some(table.len())));
    for row in &table {
        let to = &row.cells[0];
        if !to.is_empty() && !keys.contains_key(to) {
            keys.insert(
                to,
                find_in_either_spelling(to, &session.resolver).with_context(|| row.place.clone())?,
            );
        }
        match payment(row, &amounts, keys.get(to).copied().flatten(), asset, session) {
            Ok(payment) => rows.push(Row { place: row.place.clone(), payment }),
            Err(cause) => {
                mistakes += 1;
                if mistakes <= MAX_MISTAKES_SHOWN {
                    bar.suspend(|| print_stderr(&format!("{}: {cause:#}", row.place)));
                }
            }
        }
        bar.inc(1);
    }
    ensure!(mistakes == 0, "{} has mistakes in {mistakes} of its {} rows", file.display(), table.len());
    Ok(rows)
}

fn find_in_either_spelling(account: &str, resolver: &Resolver) -> Result<Option<PublicKey>> {
    let (as_typed, usual) = (find(account, resolver)?, normalized(account));
    let as_usual = if usual == account { None } else { find(&usual, resolver)? };
    ensure!(
        as_typed.is_none() || as_usual.is_none(),
        "two accounts have names that read {usual:?}; give the key"
    );
    Ok(as_typed.or(as_usual))
}

fn find(account: &str, resolver: &Resolver) -> Result<Option<PublicKey>, ClientError> {
    match resolver.client.key_of(account) {
        Err(cause) if cause.reason() == Some("not_found") => Ok(None),
        found => Ok(Some(found?)),
    }
}

fn payment(
    row: &table::Row<4>,
    amounts: &Amounts,
    to: Option<PublicKey>,
    asset: Option<&str>,
    session: &Session<'_>,
) -> Result<Payment> {
    let [name, typed, code, memo] = &row.cells;
    ensure!(!name.is_empty(), "it names nobody to pay");
    let to = to.with_context(|| format!("no account has the name or key {name:?}"))?;
    let code = Some(code.as_str()).filter(|code| !code.is_empty()).or(asset);
    let code = code.context("it names no asset; fill the column asset, or give --asset")?;
    let amount = amounts.read(row, session.resolver.asset(code)?.decimals)?;
    ensure!(amount > 0, "the amount {typed:?}: it must be above zero");
    let memo = if memo.is_empty() { &session.options.memo } else { memo };
    ensure!(!memo.contains(['\n', '\r']), "its memo runs over several lines; is a quotation mark astray?");
    ensure!(memo.len() <= MAX_MEMO_BYTES, "its memo has {} bytes, of at most {MAX_MEMO_BYTES}", memo.len());
    Ok(Payment { leg: Leg { to, asset: code.to_owned(), amount }, memo: memo.clone() })
}
