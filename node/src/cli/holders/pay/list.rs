//! Reading and checking a list of payments.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use paxledger_client::{ClientError, Draft};
use paxledger_crypto::PublicKey;
use paxledger_ledger::limits::MAX_MEMO_BYTES;
use paxledger_ledger::{Action, Leg, Transaction};

use crate::cli::common::output::print_stderr;
use crate::cli::common::parallel::{self, LOOKUPS_AT_ONCE};
use crate::cli::common::reference::parse_reference;
use crate::cli::common::resolver::Resolver;
use crate::cli::common::table::{self, Amounts, Columns};
use crate::progress;
use crate::spelling::as_typed;

const MAX_MISTAKES_SHOWN: usize = 50;
/// What a row of totals has in place of a payee.
const WORDS_FOR_TOTAL: [&str; 4] = ["total", "totals", "sum", "grand total"];

/// The payment that a row asks for. Rows are matched to the journal by this alone, so their order and spelling
/// may change between runs.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Payment {
    pub from: PublicKey,
    pub leg: Leg,
    pub memo: String,
    pub reference: Option<String>,
}

pub struct Row {
    pub place: String,
    pub payment: Payment,
}

/// For the cells that a row leaves empty.
pub struct Defaults<'a> {
    pub from: PublicKey,
    pub asset: Option<&'a str>,
    pub memo: &'a str,
}

/// Counts the rows that are wrong, and prints the first of them.
#[derive(Default)]
pub struct Mistakes {
    pub count: usize,
}

impl Mistakes {
    pub fn note(&mut self, place: &str, cause: impl FnOnce() -> anyhow::Error) {
        self.count += 1;
        if self.count <= MAX_MISTAKES_SHOWN {
            print_stderr(&format!("{place}: {:#}", cause()));
        }
    }
}

impl Payment {
    pub fn of(transaction: &Transaction) -> Option<Self> {
        let (from, Action::Transfer(legs)) = transaction.effective_action() else { return None };
        let [leg] = &legs[..] else { return None };
        let reference = transaction.reference().map(|reference| reference.text.to_owned());
        Some(Self { from: *from, leg: leg.clone(), memo: transaction.intent().memo.clone(), reference })
    }

    pub fn without_reference(&self) -> Self {
        Self { reference: None, ..self.clone() }
    }

    /// A wallet drops the wrapper if the payer is its own account.
    pub fn draft(&self) -> Draft {
        let draft =
            Draft::new(Action::Transfer(vec![self.leg.clone()])).with_memo(&self.memo).for_account(self.from);
        self.reference.as_deref().into_iter().fold(draft, Draft::with_reference)
    }

    pub fn describe(&self, resolver: &Resolver) -> String {
        let Self { leg: Leg { to, asset, amount }, memo, reference, .. } = self;
        let reference =
            reference.as_ref().map(|text| format!(" and the reference {text:?}")).unwrap_or_default();
        format!(
            "{} to {}, with the memo {memo:?}{reference}",
            resolver.money(*amount, asset),
            resolver.name(to)
        )
    }
}

/// Reads the list and checks every row. It prints the mistakes, and fails if there is any.
pub fn read(
    file: &Path,
    columns: &Columns,
    defaults: &Defaults<'_>,
    resolver: &Resolver,
) -> Result<Vec<Row>> {
    let mut table = table::read(file, ["to", "amount", "asset", "memo", "reference", "from"], 2, columns)?;
    let (amounts, keys) = (Amounts::of(&table, 1), keys_of(&table, resolver)?);
    let is_total = |row: &&table::Row<6>| {
        WORDS_FOR_TOTAL.contains(&row.cells[0].trim_end_matches(':').to_lowercase().as_str())
    };
    let totals = table.split_off(table.len() - table.iter().rev().take_while(is_total).count());
    ensure!(!table.is_empty(), "{} has no rows below its header", file.display());
    let (mut rows, mut mistakes, mut references) = (Vec::new(), Mistakes::default(), HashMap::new());
    for row in &table {
        let checked = payment(row, &amounts, &keys, defaults, resolver).and_then(|payment| {
            let used = payment.reference.clone().map(|reference| (payment.from, reference));
            match used.and_then(|used| references.insert(used, &row.place)) {
                Some(earlier) => {
                    bail!("its payer has the same reference in {earlier}, and can use it only once")
                }
                None => Ok(payment),
            }
        });
        match checked {
            Ok(payment) => rows.push(Row { place: row.place.clone(), payment }),
            Err(cause) => mistakes.note(&row.place, || cause),
        }
    }
    for total in Some(&totals).filter(|_| mistakes.count == 0).into_iter().flatten() {
        let is_an_account = keys.contains_key(&total.cells[0]);
        check_total(total, is_an_account, &rows, &amounts, resolver).with_context(|| total.place.clone())?;
    }
    ensure!(
        mistakes.count == 0,
        "{} has mistakes in {} of its {} rows",
        file.display(),
        mistakes.count,
        table.len()
    );
    Ok(rows)
}

fn check_total(
    total: &table::Row<6>,
    is_an_account: bool,
    rows: &[Row],
    amounts: &Amounts,
    resolver: &Resolver,
) -> Result<()> {
    let [word, _, named, ..] = &total.cells;
    ensure!(
        !is_an_account,
        "{word:?} may be the total, or the account of that name; remove the row, or give the account's key"
    );
    let code = if named.is_empty() { &rows[0].payment.leg.asset } else { named };
    let (own, others): (Vec<_>, Vec<_>) =
        rows.iter().map(|row| &row.payment.leg).partition(|leg| leg.asset == *code);
    ensure!(
        !named.is_empty() || others.is_empty(),
        "the rows are in several assets, so a total must name one"
    );
    let (stated, sum) = (
        amounts.read(total, code, resolver.asset(code)?.decimals)?,
        own.iter().fold(0u128, |sum, leg| sum.saturating_add(leg.amount)),
    );
    ensure!(
        stated == sum,
        "the total is {}, and the rows come to {}",
        resolver.money(stated, code),
        resolver.money(sum, code)
    );
    Ok(())
}

/// The key of each payee and payer that has an account.
fn keys_of(table: &[table::Row<6>], resolver: &Resolver) -> Result<HashMap<String, PublicKey>> {
    let mut seen = HashSet::new();
    let named = table.iter().flat_map(|row| {
        let [to, .., from] = &row.cells;
        [to, from].map(|account| (account.as_str(), &row.place))
    });
    let named: Vec<_> = named.filter(|(account, _)| !account.is_empty() && seen.insert(*account)).collect();
    let bar = progress::bar("checking accounts", Some(named.len()));
    let found = parallel::map(&named, LOOKUPS_AT_ONCE, |(account, place)| {
        bar.inc(1);
        Ok(find_in_either_spelling(account, resolver)
            .with_context(|| (*place).clone())?
            .map(|key| ((*account).to_owned(), key)))
    })?;
    Ok(found.into_iter().flatten().collect())
}

fn find_in_either_spelling(account: &str, resolver: &Resolver) -> Result<Option<PublicKey>> {
    let (as_written, usual) = (find(account, resolver)?, as_typed(account));
    let as_usual = if usual == account { None } else { find(&usual, resolver)? };
    ensure!(
        as_written.is_none() || as_usual.is_none(),
        "two accounts have names that read {usual:?}; give the key"
    );
    Ok(as_written.or(as_usual))
}

fn find(account: &str, resolver: &Resolver) -> Result<Option<PublicKey>, ClientError> {
    match resolver.client.key_of(account) {
        Err(cause) if cause.reason() == Some("not_found") => Ok(None),
        found => Ok(Some(found?)),
    }
}

fn payment(
    row: &table::Row<6>,
    amounts: &Amounts,
    keys: &HashMap<String, PublicKey>,
    defaults: &Defaults<'_>,
    resolver: &Resolver,
) -> Result<Payment> {
    let [to, typed, code, memo, reference, from] = &row.cells;
    let key = |name: &str| {
        keys.get(name).copied().with_context(|| format!("no account has the name or key {name:?}"))
    };
    ensure!(!to.is_empty(), "it names nobody to pay");
    let (to, from) = (key(to)?, if from.is_empty() { defaults.from } else { key(from)? });
    let code = Some(code.as_str()).filter(|code| !code.is_empty()).or(defaults.asset);
    let code = code.context("it names no asset; fill the column asset, or give --asset")?;
    let amount = amounts.read(row, code, resolver.asset(code)?.decimals)?;
    ensure!(amount > 0, "the amount {typed:?}: it must be above zero");
    let memo = if memo.is_empty() { defaults.memo } else { memo };
    ensure!(!memo.contains(['\n', '\r']), "its memo runs over several lines; is a quotation mark astray?");
    ensure!(memo.len() <= MAX_MEMO_BYTES, "its memo has {} bytes, of at most {MAX_MEMO_BYTES}", memo.len());
    let reference = (!reference.is_empty()).then(|| parse_reference(reference)).transpose();
    let reference = reference.map_err(|cause| anyhow!("its reference: {cause}"))?;
    Ok(Payment { from, leg: Leg { to, asset: code.to_owned(), amount }, memo: memo.to_owned(), reference })
}
