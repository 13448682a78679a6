//! Checking the journal's records that rest on a single node's answer: `paid` records, when --verify is given, and
//! the `not_paid` records of an earlier release.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::Result;
use paxledger_ledger::FinalStatus;

use super::journal::{Journal, Record};
use super::list::{Payment, Row};
use super::plan::match_rows;
use crate::cli::common::output::print_stderr;
use crate::cli::common::sending::Session;

/// These outcomes are old, so a node that cannot prove them at once never will.
const PROOF_TIMEOUT: Duration = Duration::from_secs(2);

/// Asks for proof of every payment that the journal records as paid, since the journal does not say which had one.
/// Each that is not proven to have succeeded is reopened. It is then sent again as it was signed, and its row is
/// signed anew only on proof that it never pays.
pub fn reopen_unproven_payments(journal: &mut Journal, session: &Session<'_>) -> Result<()> {
    let paid = journal.paid_transactions()?;
    let proofs = session.resolver.client.clone().with_timeout(PROOF_TIMEOUT).prove_outcomes(&paid);
    let unproven: Vec<_> = paid
        .iter()
        .zip(proofs)
        .filter(|(_, proof)| !proof.as_ref().is_ok_and(|proof| proof.status == FinalStatus::Succeeded))
        .map(|(transaction, _)| transaction.id())
        .collect();
    if let Some(first) = unproven.first() {
        print_stderr(&format!(
            "warning: no node has proven {} of the transfers that are noted as paid, such as {first}",
            unproven.len()
        ));
    }
    unproven.iter().for_each(|id| journal.reopen(id));
    Ok(())
}

/// Asks for proof of each unproven `not_paid` record, and journals what the proofs show. Call it before any row is signed.
/// A transaction with no proof may still run, so if its row is due it is reopened, to be sent again in place of
/// a new one. Returns whether any was reopened.
pub fn reopen_unproven_failures(rows: &[Row], journal: &mut Journal, session: &Session<'_>) -> Result<bool> {
    let doubted: Vec<_> = journal.unproven_not_paid().cloned().collect();
    if doubted.is_empty() || match_rows(rows, journal).0.is_empty() {
        return Ok(false);
    }
    let proofs = session.resolver.client.clone().with_timeout(PROOF_TIMEOUT).prove_outcomes(&doubted);
    let (mut records, mut unproven) = (Vec::new(), Vec::new());
    for (transaction, proof) in doubted.iter().zip(proofs) {
        let (id, Some(payment)) = (transaction.id(), Payment::of(transaction)) else { continue };
        match proof {
            Ok(proof) if proof.status == FinalStatus::Succeeded => {
                let payment = payment.describe(&session.resolver);
                print_stderr(&format!("{payment}, was noted as not paid, but transaction {id} has paid it"));
                records.push(Record::Paid { id });
            }
            Ok(proof) => records.push(Record::not_paid(id, proof.reason.as_deref().unwrap_or("never_runs"))),
            Err(_) => unproven.push((id, payment)),
        }
    }
    journal.append(records)?;

    let mut due = HashMap::<&Payment, usize>::new();
    match_rows(rows, journal).0.into_iter().for_each(|row| *due.entry(&row.payment).or_default() += 1);
    let (reopened, others): (Vec<_>, Vec<_>) = unproven.iter().partition(|(_, payment)| {
        due.get_mut(payment).filter(|count| **count > 0).map(|count| *count -= 1).is_some()
    });
    reopened.iter().for_each(|(id, _)| journal.reopen(id));
    if let ([], [(id, _), ..]) = (&reopened[..], &others[..]) {
        print_stderr(&format!(
            "warning: no node can prove that {} transfers that are noted as not paid never run, such as {id}",
            others.len()
        ));
    }
    Ok(!reopened.is_empty())
}
