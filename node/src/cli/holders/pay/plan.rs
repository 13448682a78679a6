//! Which rows of a list are still to be paid, given its journal.

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::{Context, Result, bail};
use paxledger_crypto::PublicKey;

use super::journal::Journal;
use super::list::{Payment, Row};
use crate::cli::common::parallel::{self, LOOKUPS_AT_ONCE};
use crate::cli::common::preconditions::{Totals, require_payable};
use crate::cli::common::resolver::{Resolver, time};
use crate::cli::common::sending::Session;

pub struct Plan<'a> {
    pub due: Vec<&'a Row>,
    /// The sum of the rows that are due, by asset.
    totals: Totals<'a>,
    rows: &'a [Row],
}

/// Matches rows to the journal's payments, one to one. Returns the rows that are still due, and for each payment
/// how many of the journal's copies have no row.
pub fn match_rows<'a>(rows: &'a [Row], journal: &Journal) -> (Vec<&'a Row>, HashMap<Payment, usize>) {
    subtract(rows.iter(), journal.payments())
}

/// Takes one row away for each of `payments`. Returns the rows that are left, and how many of each payment are.
fn subtract<'a, 'j>(
    rows: impl Iterator<Item = &'a Row>,
    payments: impl Iterator<Item = &'j Payment>,
) -> (Vec<&'a Row>, HashMap<Payment, usize>) {
    let mut unmatched = HashMap::<Payment, usize>::new();
    payments.for_each(|payment| *unmatched.entry(payment.clone()).or_default() += 1);
    let mut take = |payment: &Payment| {
        unmatched.get_mut(payment).filter(|count| **count > 0).map(|count| *count -= 1).is_some()
    };
    let mut left: Vec<_> = rows.filter(|row| !take(&row.payment)).collect();
    // A row may have been paid before it got its reference, or by a release that ignored the column.
    left.retain(|row| row.payment.reference.is_none() || !take(&row.payment.without_reference()));
    (left, unmatched)
}

fn repeats_notice(first: &str, more: usize) -> String {
    match more {
        0 => format!("{first} repeats an earlier row, and is a payment of its own"),
        _ => format!("{first}, and {more} more, repeat an earlier row; each is a payment of its own"),
    }
}

impl<'a> Plan<'a> {
    /// `due` are the rows that neither the journal nor their references show as paid.
    pub fn new(
        rows: &'a [Row],
        due: Vec<&'a Row>,
        journal: &Journal,
        may_add_rows: bool,
        resolver: &Resolver,
    ) -> Result<Self> {
        let unmatched = match_rows(rows, journal).1;
        // A paid row that has been edited looks like a new one, and would be paid again.
        if let Some(lost) = journal.payments().find(|payment| unmatched[*payment] > 0) {
            bail!(
                "by {}, {} has been paid, and the file no longer has that row; put it back as it was, \
                 or if this is a new list, give --run a new name to pay all of it",
                journal.path().display(),
                lost.describe(resolver)
            );
        }
        // A row that is due again, because its payment has been disproven, is not an added one.
        let added = subtract(due.iter().copied(), journal.disproven_payments()).0.len();
        if let Some(finished_ms) = journal.finished_ms().filter(|_| added > 0 && !may_add_rows) {
            bail!(
                "the file was paid in full at {}, and rows have been added since ({}); give --added-rows to pay \
                 only those, or give --run a new name to pay all of it",
                time(finished_ms),
                added
            );
        }
        let mut totals = BTreeMap::<_, u128>::new();
        for Row { payment: Payment { leg, .. }, .. } in &due {
            let total = totals.entry(leg.asset.as_str()).or_default();
            *total = total.checked_add(leg.amount).context("the total is more than any account can hold")?;
        }
        Ok(Self { due, totals, rows })
    }

    pub fn describe(&self, resolver: &Resolver) -> Vec<String> {
        let totals: Vec<_> = self.totals.iter().map(|(asset, total)| resolver.money(*total, asset)).collect();
        let totals = if totals.is_empty() { "nothing".to_owned() } else { totals.join(", ") };
        let mut lines = vec![format!("to pay: {totals}, in {} of {} rows", self.due.len(), self.rows.len())];
        let mut seen = HashSet::new();
        let mut repeats = self.rows.iter().filter(|row| !seen.insert(&row.payment));
        if let Some(first) = repeats.next().filter(|_| !self.due.is_empty()) {
            lines.push(repeats_notice(&first.place, repeats.count()));
        }
        lines
    }

    /// Fails unless the key may pay from each row's payer, and that can cover its rows.
    pub fn require_payable(&self, session: &Session<'_>) -> Result<()> {
        let (account, resolver) = (session.wallet()?.account(), &session.resolver);
        let mut by_payer = BTreeMap::<PublicKey, Totals<'_>>::new();
        for Row { payment: Payment { from, leg, .. }, .. } in &self.due {
            // It is a part of a total that has not overflowed.
            *by_payer.entry(*from).or_default().entry(&leg.asset).or_default() += leg.amount;
        }
        if !by_payer.is_empty() {
            session.require_active()?;
        }
        let check = |(payer, totals): &(PublicKey, Totals<'_>)| {
            require_payable(payer, &account, ("the rows come to", totals), resolver)
        };
        parallel::map(&Vec::from_iter(by_payer), LOOKUPS_AT_ONCE, check).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::repeats_notice;

    #[test]
    fn a_single_repeated_row_is_named_alone() {
        assert!(repeats_notice("line 3", 0).starts_with("line 3 repeats an earlier row"));
        assert!(repeats_notice("line 3", 2).starts_with("line 3, and 2 more, repeat an earlier row"));
    }
}
