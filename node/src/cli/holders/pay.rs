//! `pay`: a list of payments, each made once however often the command is run.

mod journal;
mod list;
mod plan;
mod recheck;

use std::cell::OnceCell;
use std::collections::VecDeque;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use paxledger_client::api::ReceiptStatus;
use paxledger_client::{Draft, Reserved};
use paxledger_ledger::{Action, Transaction};
use serde_json::json;

use self::journal::{Journal, Record};
use self::list::{Payment, Row};
use self::plan::Plan;
use crate::cli::common::output::print_stderr;
use crate::cli::common::resolver::time;
use crate::cli::common::sending::{Sender, Session, expiry_advice, may_still_run, why_it_failed};
use crate::progress;

/// How many rows are signed, journaled and sent as one batch.
const ROWS_AT_ONCE: usize = 500;
/// How many batches in a row may lose all their nonces to other users of the key.
const MAX_SUPERSEDED_BATCHES: usize = 50;

const HOW_TO_GO_ON: &str = "run the same command again to go on, which pays nobody twice, \
    and add another node to --rpc if these cannot answer";

#[derive(clap::Args)]
pub struct Args {
    /// A CSV file with the columns `to` and `amount`, and optionally `asset` and `memo`
    file: PathBuf,
    /// The asset for rows that name none. Likewise, --memo is the memo for rows that have none
    #[arg(long)]
    asset: Option<String>,
    /// A name for this payment run, such as 2027-01. The file is paid once for each name
    #[arg(long, value_name = "NAME", value_parser = run_name)]
    run: Option<String>,
    /// The file that records what has been paid [default: FILE.journal, or FILE.NAME.journal with --run]
    #[arg(long, value_name = "FILE", conflicts_with = "run")]
    journal: Option<PathBuf>,
    /// Pay rows that have been added since the file was paid in full
    #[arg(long)]
    added_rows: bool,
    /// Pay every row, even if another journal in the folder shows that identical rows have been paid
    #[arg(long)]
    afresh: bool,
    /// Check the file and show the totals, and pay nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    sender: Sender,
}

fn run_name(name: &str) -> Result<String, &'static str> {
    let is_plain = name.chars().all(|character| character.is_alphanumeric() || "-_".contains(character));
    (is_plain && !name.is_empty()).then(|| name.to_owned()).ok_or("use letters, digits, - and _")
}

pub fn run(args: &Args) -> Result<()> {
    let session = args.sender.open()?;
    let rows = list::read(&args.file, args.asset.as_deref(), &session).context("nothing was paid")?;
    let mut journal = Journal::open(args.journal_path()?, &session)?;
    if journal.is_new() && !args.afresh {
        journal.check_other_journals(&rows, args.run.is_none() && args.journal.is_none())?;
    }
    let unpaid = if journal.is_new() { "nothing was paid" } else { "nothing more was paid" };
    if session.options.verifies() {
        recheck::reopen_unproven_payments(&mut journal, &session)?;
    }
    if !args.dry_run {
        settle_earlier_run(&mut journal, &session)?;
        while recheck::reopen_unproven_failures(&rows, &mut journal, &session)? {
            settle_earlier_run(&mut journal, &session)?;
        }
    }
    let plan = Plan::new(&rows, &journal, args.added_rows, &session.resolver).context(unpaid)?;
    plan.describe(&session.resolver).iter().for_each(|line| print_stderr(line));
    plan.require_funds(&session).context(unpaid)?;

    let mut outcome = Outcome::default();
    if args.dry_run {
        print_stderr("this is a dry run, so nothing is paid");
    } else {
        if let Some(finished_ms) = journal.finished_ms().filter(|_| plan.due.is_empty()) {
            let when = time(finished_ms);
            print_stderr(&format!(
                "this file was paid in full at {when}; to pay it once more, give --run a new name"
            ));
        }
        outcome = pay(&plan.due, &mut journal, &session)?;
        if outcome.paid == plan.due.len() {
            journal.finish()?;
        }
    }
    let in_doubt = journal.open_transactions().count();
    // A dry run has not settled what an earlier run signed.
    let (left_before, left_now) = if args.dry_run { (in_doubt, 0) } else { (0, in_doubt) };
    let (paid_before, unpaid) =
        (rows.len() - plan.due.len() - left_before, plan.due.len() - outcome.paid - left_now);
    let summary = json!({
        "rows": rows.len(), "paid_before": paid_before, "paid_now": outcome.paid, "in_doubt": in_doubt, "unpaid": unpaid,
        "failed": outcome.failed, "journal": journal.path().to_string_lossy(),
    });
    session.options.target.show(&summary, |_| {
        let counts = [
            ("rows", rows.len()),
            ("paid before", paid_before),
            ("paid now", outcome.paid),
            ("in doubt", in_doubt),
            ("unpaid", unpaid),
        ];
        let counts = counts.into_iter().map(|(label, count)| (label, count.to_string()));
        counts.chain([("journal", journal.path().display().to_string())]).collect()
    })?;
    if let Some(cause) = outcome.stopped_because {
        bail!("{cause}; {HOW_TO_GO_ON}");
    }
    ensure!(
        outcome.failed == 0,
        "{} of the rows failed; mend the cause or those rows, and the same command pays only them",
        outcome.failed
    );
    Ok(())
}

impl Args {
    fn journal_path(&self) -> Result<PathBuf> {
        if let Some(journal) = &self.journal {
            return Ok(journal.clone());
        }
        let file = self.file.canonicalize().ok().filter(|file| file.is_file());
        let file =
            file.context("the list is not a plain file, so say with --journal where to note what is paid")?;
        Ok(self
            .run
            .iter()
            .fold(file, |file, run| file.with_added_extension(run))
            .with_added_extension("journal"))
    }
}

#[derive(Default)]
struct Outcome {
    paid: usize,
    failed: usize,
    stopped_because: Option<String>,
}

enum RowOutcome {
    Paid,
    /// Another user of the key took its nonce.
    Superseded,
    Failed(String),
    /// Refused before it was sent, or expired. The other rows would fare no better, so the run stops.
    Refused(String),
    Unknown(String),
}

/// Sends transactions that are already in the journal, and records each outcome there. The wallet reports
/// "not paid" only with proof.
fn settle(
    transactions: Vec<Reserved<'_>>,
    journal: &mut Journal,
    session: &Session<'_>,
) -> Result<Vec<RowOutcome>> {
    let ids: Vec<_> = transactions.iter().map(|reserved| reserved.transaction().id()).collect();
    let (mut outcomes, mut records) = (Vec::new(), Vec::new());
    let advice = OnceCell::new();
    for (result, id) in session.wallet()?.settle(transactions).into_iter().zip(ids) {
        let row_outcome = match &result {
            Ok(_) if may_still_run(&result) => {
                RowOutcome::Unknown("the ledger has given no outcome in time".to_owned())
            }
            Err(cause) if may_still_run(&result) => RowOutcome::Unknown(cause.to_string()),
            Ok(receipt) if receipt.status == ReceiptStatus::Succeeded => RowOutcome::Paid,
            Ok(receipt) if receipt.status == ReceiptStatus::Superseded => RowOutcome::Superseded,
            Ok(receipt) => RowOutcome::Failed(why_it_failed(receipt)),
            Err(refusal) if refusal.reason() == Some("expired") => RowOutcome::Refused(format!(
                "{refusal}{}",
                advice.get_or_init(|| expiry_advice(&session.resolver.client))
            )),
            Err(refusal) => RowOutcome::Refused(refusal.to_string()),
        };
        records.extend(match &row_outcome {
            RowOutcome::Paid => Some(Record::Paid { id }),
            RowOutcome::Superseded => Some(Record::not_paid(id, "superseded")),
            RowOutcome::Failed(cause) | RowOutcome::Refused(cause) => Some(Record::not_paid(id, cause)),
            RowOutcome::Unknown(_) => None,
        });
        outcomes.push(row_outcome);
    }
    journal.append(records)?;
    Ok(outcomes)
}

/// Finds the outcome of each transaction that an earlier run has signed. No row may be signed again while a
/// transaction for it can still run.
fn settle_earlier_run(journal: &mut Journal, session: &Session<'_>) -> Result<()> {
    let (wallet, left): (_, Vec<Transaction>) =
        (session.wallet()?, journal.open_transactions().cloned().collect());
    if !left.is_empty() {
        print_stderr(&format!("finishing {} payments that an earlier run has signed", left.len()));
    }
    for row_outcome in
        settle(left.into_iter().map(|signed| wallet.adopt(signed)).collect(), journal, session)?
    {
        if let RowOutcome::Unknown(cause) = row_outcome {
            bail!("they are in doubt: {cause}; {HOW_TO_GO_ON}");
        }
    }
    Ok(())
}

fn pay(rows: &[&Row], journal: &mut Journal, session: &Session<'_>) -> Result<Outcome> {
    let (wallet, mut due) = (session.wallet()?, VecDeque::from_iter(rows.iter().copied()));
    let (mut outcome, mut superseded_batches) = (Outcome::default(), 0);
    let bar = progress::bar("paying", Some(rows.len()));
    let print_stderr = |line: &str| bar.suspend(|| print_stderr(line));
    while !due.is_empty() && outcome.stopped_because.is_none() {
        let batch: Vec<&Row> = due.drain(..due.len().min(ROWS_AT_ONCE)).collect();
        let sign = |Row { payment: Payment { leg, memo }, .. }: &Row| {
            wallet.sign(&Draft::new(Action::Transfer(vec![leg.clone()])).with_memo(memo))
        };
        let signed = batch.iter().copied().map(sign).collect::<Result<Vec<_>, _>>()?;
        // The signed transactions reach the disk before any node, which is what makes a second run safe.
        journal.append(
            signed.iter().map(|signed| Record::Signed(Box::new(signed.transaction().into()))).collect(),
        )?;
        superseded_batches += 1;
        for (row, row_outcome) in batch.into_iter().zip(settle(signed, journal, session)?) {
            match row_outcome {
                RowOutcome::Paid => (outcome.paid, superseded_batches) = (outcome.paid + 1, 0),
                RowOutcome::Superseded => due.push_back(row),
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
