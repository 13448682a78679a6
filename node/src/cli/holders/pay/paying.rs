//! Signing, journaling and sending the rows that are due, and finishing what an earlier run has signed.

use std::cell::OnceCell;
use std::collections::VecDeque;

use anyhow::{Result, bail};
use paxledger_client::ClientError;
use paxledger_client::api::{Receipt, ReceiptStatus};
use paxledger_client::query::MAX_REFERENCES_CHECKED;
use paxledger_crypto::Hash;
use paxledger_ledger::{Failure, Transaction};

use super::journal::{Journal, Record};
use super::list::Row;
use super::references::{self, Standing};
use super::{HOW_TO_GO_ON, former_keys};
use crate::cli::common::outcome::{expiry_advice, may_still_run, why_it_failed};
use crate::cli::common::output::print_stderr;
use crate::cli::common::reference::conflict;
use crate::cli::common::sending::Session;
use crate::progress;

/// How many rows are signed, journaled and sent as one batch. With references, it is as many as one check covers.
const ROWS_AT_ONCE: usize = 500;
/// How many batches in a row may lose all their nonces to other users of the key.
const MAX_SUPERSEDED_BATCHES: usize = 50;

#[derive(Default)]
pub struct Outcome {
    pub paid: usize,
    /// The rows that another program has paid, by their references, since this run began.
    pub paid_meanwhile: usize,
    pub failed: usize,
    pub stopped_because: Option<String>,
}

enum RowOutcome {
    Paid,
    /// Another user of the key took its nonce, or its reference must be checked again.
    Overtaken(String),
    Failed(String),
    /// Refused before it was sent, or expired. The other rows would fare no better, so the run stops.
    Refused(String),
    Unknown(String),
}

fn needs_a_new_check(receipt: &Receipt) -> bool {
    matches!(
        receipt.reason.as_deref().map(str::parse),
        Some(Ok(Failure::ReferenceUsed | Failure::ReferenceUnchecked))
    )
}

/// Records the outcomes of transactions that are already in the journal. The wallet reports "not paid" only with proof.
fn record(
    ids: Vec<Hash>,
    results: Vec<Result<Receipt, ClientError>>,
    journal: &mut Journal,
    session: &Session<'_>,
) -> Result<Vec<RowOutcome>> {
    let (mut outcomes, mut records) = (Vec::new(), Vec::new());
    let advice = OnceCell::new();
    for (result, id) in results.into_iter().zip(ids) {
        let row_outcome = match &result {
            Ok(_) if may_still_run(&result) => {
                RowOutcome::Unknown("the ledger has given no outcome in time".to_owned())
            }
            Err(cause) if may_still_run(&result) => RowOutcome::Unknown(cause.to_string()),
            Ok(receipt) if receipt.status == ReceiptStatus::Succeeded => RowOutcome::Paid,
            Ok(receipt) if receipt.status == ReceiptStatus::Superseded => {
                RowOutcome::Overtaken("superseded".to_owned())
            }
            Ok(receipt) if needs_a_new_check(receipt) => RowOutcome::Overtaken(why_it_failed(receipt)),
            Ok(receipt) => RowOutcome::Failed(why_it_failed(receipt)),
            Err(refusal) if refusal.reason() == Some("expired") => RowOutcome::Refused(format!(
                "{refusal}{}",
                advice.get_or_init(|| expiry_advice(&session.resolver.client))
            )),
            Err(refusal) => RowOutcome::Refused(refusal.to_string()),
        };
        records.extend(match &row_outcome {
            RowOutcome::Paid => Some(Record::Paid { id }),
            RowOutcome::Overtaken(cause) | RowOutcome::Failed(cause) | RowOutcome::Refused(cause) => {
                Some(Record::not_paid(id, cause))
            }
            RowOutcome::Unknown(_) => None,
        });
        outcomes.push(row_outcome);
    }
    journal.append(records)?;
    Ok(outcomes)
}

/// Finds the outcome of each transaction that an earlier run has signed. No row may be signed again while a
/// transaction for it can still run.
pub fn settle_earlier_run(journal: &mut Journal, session: &Session<'_>) -> Result<()> {
    let (wallet, left): (_, Vec<Transaction>) =
        (session.wallet()?, journal.open_transactions().cloned().collect());
    if !left.is_empty() {
        print_stderr(&format!("finishing {} payments that an earlier run has signed", left.len()));
    }
    let (own, former): (Vec<_>, Vec<_>) =
        left.into_iter().partition(|signed| signed.intent().sender == wallet.public_key());
    let ids = own.iter().chain(&former).map(Transaction::id).collect();
    let mut results = wallet.settle(own.into_iter().map(|signed| wallet.adopt(signed)).collect());
    if !former.is_empty() {
        results.extend(former_keys::settle(&former, &session.resolver.client));
    }
    for row_outcome in record(ids, results, journal, session)? {
        if let RowOutcome::Unknown(cause) = row_outcome {
            bail!("they are in doubt: {cause}; {HOW_TO_GO_ON}");
        }
    }
    Ok(())
}

pub fn pay(rows: &[&Row], journal: &mut Journal, session: &Session<'_>) -> Result<Outcome> {
    let (wallet, mut due) = (session.wallet()?, VecDeque::from_iter(rows.iter().copied()));
    let (mut outcome, mut superseded_batches) = (Outcome::default(), 0);
    let bar = progress::bar("paying", Some(rows.len()));
    let print_stderr = |line: &str| bar.suspend(|| print_stderr(line));
    let has_references = rows.iter().any(|row| row.payment.reference.is_some());
    let batch_size = if has_references { MAX_REFERENCES_CHECKED } else { ROWS_AT_ONCE };
    while !due.is_empty() && outcome.stopped_because.is_none() {
        let taken: Vec<&Row> = due.drain(..due.len().min(batch_size)).collect();
        let standings = match references::check(&taken, &session.resolver.client) {
            Ok(standings) => standings,
            Err(cause) => return Ok(Outcome { stopped_because: Some(format!("{cause:#}")), ..outcome }),
        };
        superseded_batches += 1;
        let (mut batch, mut signed) = (Vec::new(), Vec::new());
        for (row, standing) in taken.into_iter().zip(standings) {
            match standing {
                Standing::Due(draft) => {
                    signed.push(wallet.sign(&draft)?);
                    batch.push(row);
                }
                Standing::PaidBefore => {
                    (outcome.paid_meanwhile, superseded_batches) = (outcome.paid_meanwhile + 1, 0)
                }
                Standing::Conflict(first) => {
                    (outcome.failed, superseded_batches) = (outcome.failed + 1, 0);
                    print_stderr(&format!(
                        "{}: not paid: {}",
                        row.place,
                        conflict(&first, &session.resolver)
                    ));
                }
            }
        }
        // The signed transactions reach the disk before any node, which is what makes a second run safe.
        journal.append(
            signed.iter().map(|signed| Record::Signed(Box::new(signed.transaction().into()))).collect(),
        )?;
        let ids = signed.iter().map(|signed| signed.transaction().id()).collect();
        for (row, row_outcome) in batch.into_iter().zip(record(ids, wallet.settle(signed), journal, session)?)
        {
            match row_outcome {
                RowOutcome::Paid => (outcome.paid, superseded_batches) = (outcome.paid + 1, 0),
                RowOutcome::Overtaken(_) => due.push_back(row),
                RowOutcome::Failed(cause) => {
                    (outcome.failed, superseded_batches) = (outcome.failed + 1, 0);
                    print_stderr(&format!("{}: not paid: {cause}", row.place));
                }
                RowOutcome::Refused(cause) => outcome.stopped_because = Some(cause),
                RowOutcome::Unknown(cause) => {
                    print_stderr(&format!("{}: in doubt, so do not pay it in another way", row.place));
                    outcome.stopped_because = Some(cause);
                }
            }
        }
        if superseded_batches == MAX_SUPERSEDED_BATCHES {
            outcome.stopped_because = Some("another user of this key keeps taking its nonces".to_owned());
        }
        bar.set_position((rows.len() - due.len()) as u64);
    }
    Ok(outcome)
}
