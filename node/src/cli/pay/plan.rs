//! Which rows of a list are still to be paid, given its journal.

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::{Context, Result, bail, ensure};
use paxledger_crypto::Signer;

use super::journal::Journal;
use super::list::{Payment, Row};
use crate::cli::sending::Session;
use crate::cli::words::{Words, time};

pub struct Plan<'a> {
    pub due: Vec<&'a Row>,
    /// Of the rows that are due, by asset.
    totals: BTreeMap<&'a str, u128>,
    rows: &'a [Row],
}

impl<'a> Plan<'a> {
    pub fn new(rows: &'a [Row], journal: &Journal, may_add_rows: bool, words: &Words) -> Result<Self> {
        let mut unmatched = HashMap::<&Payment, usize>::new();
        journal.payments().for_each(|payment| *unmatched.entry(payment).or_default() += 1);
        let mut is_paid = |row: &Row| {
            unmatched.get_mut(&row.payment).filter(|count| **count > 0).map(|count| *count -= 1).is_some()
        };
        let due: Vec<_> = rows.iter().filter(|row| !is_paid(row)).collect();
        // A paid row that has been edited looks like a new one, and would be paid again.
        if let Some(lost) = journal.payments().find(|payment| unmatched[payment] > 0) {
            bail!(
                "by {}, {} has been paid, and the file no longer has that row; put it back as it was, \
                 or if this is a new list, give --run a new name to pay all of it",
                journal.path().display(),
                lost.describe(words)
            );
        }
        if let Some(finished_ms) = journal.finished_ms().filter(|_| !due.is_empty() && !may_add_rows) {
            bail!(
                "the file was paid in full at {}, and rows have been added since ({}); give --added-rows to pay \
                 only those, or give --run a new name to pay all of it",
                time(finished_ms),
                due.len()
            );
        }
        let mut totals = BTreeMap::<_, u128>::new();
        for Row { payment: Payment { leg, .. }, .. } in &due {
            let total = totals.entry(leg.asset.as_str()).or_default();
            *total = total.checked_add(leg.amount).context("the total is more than any account can hold")?;
        }
        Ok(Self { due, totals, rows })
    }

    pub fn describe(&self, words: &Words) -> Vec<String> {
        let totals: Vec<_> = self.totals.iter().map(|(asset, total)| words.money(*total, asset)).collect();
        let totals = if totals.is_empty() { "nothing".to_owned() } else { totals.join(", ") };
        let mut lines = vec![format!("to pay: {totals}, in {} of {} rows", self.due.len(), self.rows.len())];
        let mut seen = HashSet::new();
        let mut repeats = self.rows.iter().filter(|row| !seen.insert(&row.payment));
        if let Some(first) = repeats.next().filter(|_| !self.due.is_empty()) {
            let (place, more) = (&first.place, repeats.count());
            lines.push(format!(
                "{place}, and {more} more, repeat an earlier row; each is a payment of its own"
            ));
        }
        lines
    }

    pub fn require_funds(&self, Session { words, key, .. }: &Session<'_>) -> Result<()> {
        let account = words.client.account(&key.public_key().to_string())?;
        for (&asset, &total) in &self.totals {
            let balance = account.balances.get(asset).map_or(0, |balance| balance.0);
            ensure!(
                !account.frozen.iter().any(|code| code == asset),
                "the payer is frozen for {asset} (frozen)"
            );
            ensure!(
                total <= balance,
                "the rows come to {}, and the payer has {} (insufficient_funds)",
                words.money(total, asset),
                words.money(balance, asset)
            );
        }
        Ok(())
    }
}
