//! `pay`: a list of payments, each made once however often the command is run.

mod journal;
mod list;
mod plan;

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
use super::output::tell;
use super::sending::{Sender, Session, is_open, why_it_failed};
use super::words::time;
use crate::progress;

/// Signed, written down and sent together.
const ROWS_AT_ONCE: usize = 500;
/// How many batches in a row may lose all their nonces to other users of the key.
const MAX_LOST_BATCHES: usize = 50;

#[derive(clap::Args)]
pub struct Args {
    /// A CSV file with the columns to and amount, and if need be asset and memo
    file: PathBuf,
    /// The asset of rows that name none. --memo does the same for memos
    #[arg(long)]
    asset: Option<String>,
    /// Names this payment of the file, such as 2027-01. Each name pays the file once
    #[arg(long, value_name = "NAME", value_parser = run_name)]
    run: Option<String>,
    /// Where to note what has been paid [default: FILE.journal, or FILE.NAME.journal with --run]
    #[arg(long, value_name = "FILE", conflicts_with = "run")]
    journal: Option<PathBuf>,
    /// Pay rows that have been added since the file was paid in full
    #[arg(long)]
    added_rows: bool,
    /// Pay all of the file, though another journal in the folder has paid rows like these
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
        journal.refuse_to_repeat_a_neighbour(&rows, args.run.is_none() && args.journal.is_none())?;
    }
    let unpaid = if journal.is_new() { "nothing was paid" } else { "nothing more was paid" };
    if !args.dry_run {
        settle_what_was_left(&mut journal, &session)?;
    }
    let plan = Plan::new(&rows, &journal, args.added_rows, &session.words).context(unpaid)?;
    plan.describe(&session.words).iter().for_each(|line| tell(line));
    plan.require_funds(&session).context(unpaid)?;

    let mut outcome = Outcome::default();
    if args.dry_run {
        tell("this is a dry run, so nothing is paid");
    } else {
        if let Some(finished_ms) = journal.finished_ms().filter(|_| plan.due.is_empty()) {
            let when = time(finished_ms);
            tell(&format!(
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
        bail!("{cause}; run the same command again to go on, which pays nobody twice");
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

enum Fate {
    Paid,
    /// Another user of the key took its nonce.
    Overtaken,
    Failed(String),
    /// By a node, which would refuse the other rows too.
    Refused(String),
    Unknown(String),
}

/// Sends transactions that the journal has, and notes each outcome in it.
fn settle(
    transactions: Vec<Reserved<'_>>,
    journal: &mut Journal,
    session: &Session<'_>,
) -> Result<Vec<Fate>> {
    let ids: Vec<_> = transactions.iter().map(|reserved| reserved.transaction().id()).collect();
    let (mut fates, mut records) = (Vec::new(), Vec::new());
    for (result, id) in session.wallet()?.settle(transactions).into_iter().zip(ids) {
        let fate = match &result {
            Ok(_) if is_open(&result) => Fate::Unknown("the ledger has given no outcome in time".to_owned()),
            Err(cause) if is_open(&result) => Fate::Unknown(cause.to_string()),
            Ok(receipt) if receipt.status == ReceiptStatus::Succeeded => Fate::Paid,
            Ok(receipt) if receipt.status == ReceiptStatus::Superseded => Fate::Overtaken,
            Ok(receipt) => Fate::Failed(why_it_failed(receipt)),
            Err(refusal) => Fate::Refused(refusal.to_string()),
        };
        records.extend(match &fate {
            Fate::Paid => Some(Record::Paid { id }),
            Fate::Overtaken => Some(Record::NotPaid { id, cause: "superseded".to_owned() }),
            Fate::Failed(cause) | Fate::Refused(cause) => Some(Record::NotPaid { id, cause: cause.clone() }),
            Fate::Unknown(_) => None,
        });
        fates.push(fate);
    }
    journal.append(records)?;
    Ok(fates)
}

/// No row is signed again while a transaction for it may still run.
fn settle_what_was_left(journal: &mut Journal, session: &Session<'_>) -> Result<()> {
    let (wallet, left): (_, Vec<Transaction>) =
        (session.wallet()?, journal.open_transactions().cloned().collect());
    if !left.is_empty() {
        tell(&format!("finishing {} payments that an earlier run has signed", left.len()));
    }
    for fate in settle(left.into_iter().map(|signed| wallet.adopt(signed)).collect(), journal, session)? {
        if let Fate::Unknown(cause) = fate {
            bail!("{cause}; run the same command again to go on, which pays nobody twice");
        }
    }
    Ok(())
}

fn pay(rows: &[&Row], journal: &mut Journal, session: &Session<'_>) -> Result<Outcome> {
    let (wallet, mut due) = (session.wallet()?, VecDeque::from_iter(rows.iter().copied()));
    let (mut outcome, mut lost_batches) = (Outcome::default(), 0);
    let meter = progress::meter("paying", Some(rows.len()));
    let tell = |line: &str| meter.suspend(|| tell(line));
    while !due.is_empty() && outcome.stopped_because.is_none() {
        let batch: Vec<&Row> = due.drain(..due.len().min(ROWS_AT_ONCE)).collect();
        let sign = |Row { payment: Payment { leg, memo }, .. }: &Row| {
            wallet.sign(&Draft::new(Action::Transfer(vec![leg.clone()])).with_memo(memo))
        };
        let signed = batch.iter().copied().map(sign).collect::<Result<Vec<_>, _>>()?;
        // On disk before any node hears of them: this is what makes a second run safe.
        journal.append(
            signed.iter().map(|signed| Record::Signed(Box::new(signed.transaction().into()))).collect(),
        )?;
        lost_batches += 1;
        for (row, fate) in batch.into_iter().zip(settle(signed, journal, session)?) {
            match fate {
                Fate::Paid => (outcome.paid, lost_batches) = (outcome.paid + 1, 0),
                Fate::Overtaken => due.push_back(row),
                Fate::Failed(cause) => {
                    (outcome.failed, lost_batches) = (outcome.failed + 1, 0);
                    tell(&format!("{}: not paid: {cause}", row.place));
                }
                Fate::Refused(cause) => outcome.stopped_because = Some(cause),
                Fate::Unknown(cause) => {
                    tell(&format!("{}: in doubt, so do not pay it in another way", row.place));
                    outcome.stopped_because = Some(cause);
                }
            }
        }
        if lost_batches == MAX_LOST_BATCHES {
            outcome.stopped_because = Some("another user of this key keeps taking its nonces".to_owned());
        }
        meter.set_position((rows.len() - due.len()) as u64);
    }
    Ok(outcome)
}
