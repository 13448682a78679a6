//! The rows that have references, of which the ledger knows whether they are paid, whatever the journal says.

use anyhow::{Context, Result, bail, ensure};
use paxledger_client::api::{AccountReference, Receipt};
use paxledger_client::{Client, Draft, ReferenceStatus};

use super::list::{Mistakes, Row};
use crate::cli::common::reference::conflict;
use crate::cli::common::resolver::Resolver;

pub enum Standing {
    /// Sign this soon, since a check goes stale once the ledger forgets a later reference of the account.
    Due(Draft),
    PaidBefore,
    /// This transaction has used the row's reference with other terms.
    Conflict(Box<Receipt>),
}

/// For each row, in order. A row with no reference is due.
pub fn check(rows: &[&Row], client: &Client) -> Result<Vec<Standing>> {
    let reference =
        |row: &&Row| Some(AccountReference::new(row.payment.from, row.payment.reference.as_ref()?));
    let asked: Vec<_> = rows.iter().filter_map(reference).collect();
    let mut statuses =
        client.check_references(&asked).context("cannot tell which references are used")?.into_iter();
    let standing = |Row { payment, .. }: &Row| {
        let draft = payment.draft();
        Ok(match payment.reference.as_ref().map(|_| statuses.next()) {
            None => Standing::Due(draft),
            Some(Some(ReferenceStatus::Unused(height))) => Standing::Due(draft.checked_to(height)),
            Some(Some(ReferenceStatus::Used(first, _))) if draft.matches(&first) => Standing::PaidBefore,
            Some(Some(ReferenceStatus::Used(_, receipt))) => Standing::Conflict(receipt),
            Some(_) => bail!("this release cannot read the status of a reference"),
        })
    };
    rows.iter().copied().map(standing).collect()
}

/// Leaves out the rows that have been paid before. It prints the conflicts, and fails if there is any.
pub fn unpaid<'a>(rows: &[&'a Row], resolver: &Resolver) -> Result<Vec<&'a Row>> {
    let (mut due, mut conflicts) = (Vec::new(), Mistakes::default());
    for (row, standing) in rows.iter().zip(check(rows, &resolver.client)?) {
        match standing {
            Standing::Due(_) => due.push(*row),
            Standing::PaidBefore => {}
            Standing::Conflict(first) => conflicts.note(&row.place, || conflict(&first, resolver)),
        }
    }
    ensure!(
        conflicts.count == 0,
        "the references of {} of the rows have been used with other terms (reference_conflict)",
        conflicts.count
    );
    Ok(due)
}
