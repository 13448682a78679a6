//! `pay`: a list of payments, each made once however often the command is run.

mod former_keys;
mod journal;
mod list;
mod paying;
mod plan;
mod recheck;
mod references;

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;

use self::journal::Journal;
use self::list::{Defaults, Row};
use self::paying::{Outcome, pay, settle_earlier_run};
use self::plan::{Plan, match_rows};
use crate::cli::common::output::print_stderr;
use crate::cli::common::preconditions::require_rules;
use crate::cli::common::reference::Window;
use crate::cli::common::resolver::time;
use crate::cli::common::sending::{Sender, Session};

const HOW_TO_GO_ON: &str = "run the same command again to go on, which pays nobody twice, \
    and add another node to --rpc if these cannot answer, or give the new key if this one was replaced";

#[derive(clap::Args)]
pub struct Args {
    /// A CSV or .xlsx file with the columns `to` and `amount`, and optionally `asset`, `memo`, `reference` and `from`
    file: PathBuf,
    /// The asset for rows that name none. Likewise, --memo is the memo for rows that have none
    #[arg(long)]
    asset: Option<String>,
    /// The keyless account in your custody that pays the rows with no `from` [default: your own account]
    #[arg(long, value_name = "ACCOUNT")]
    from: Option<String>,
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
    columns: crate::cli::common::table::Columns,
    #[command(flatten)]
    window: Window,
    #[command(flatten)]
    sender: Sender,
}

fn run_name(name: &str) -> Result<String, &'static str> {
    let is_plain = name.chars().all(|character| character.is_alphanumeric() || "-_".contains(character));
    (is_plain && !name.is_empty()).then(|| name.to_owned()).ok_or("use letters, digits, - and _")
}

pub fn run(args: &Args) -> Result<()> {
    let mut session = args.sender.open()?;
    args.window.set_in(&mut session.resolver);
    let from = match &args.from {
        Some(from) => session.resolver.key(from).context("--from")?,
        None => session.wallet()?.account(),
    };
    let defaults = Defaults { from, asset: args.asset.as_deref(), memo: &session.options.memo };
    let is_begun = args.journal_path().is_ok_and(|journal| journal.exists());
    let rows = list::read(&args.file, &args.columns, &defaults, &session.resolver).context(if is_begun {
        "nothing more was paid"
    } else {
        "nothing was paid"
    })?;
    if rows.iter().any(|row| row.payment.reference.is_some()) {
        require_rules(2, &session.resolver.client).context("nothing was paid: the file has references")?;
    }
    let mut journal = Journal::open(args.journal_path()?, &session)?;
    if journal.is_new() && !args.afresh {
        journal.check_other_journals(&rows, args.run.as_deref(), args.journal.is_some())?;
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
    let plan = args.plan(&rows, &journal, &session).context(unpaid)?;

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
        if outcome.paid + outcome.paid_meanwhile == plan.due.len() {
            journal.finish()?;
        }
    }
    let in_doubt = journal.open_transactions().count();
    // A dry run has not settled what an earlier run signed.
    let (left_before, left_now) = if args.dry_run { (in_doubt, 0) } else { (0, in_doubt) };
    let was_due = plan.due.len() - outcome.paid_meanwhile;
    let (paid_before, unpaid) = (rows.len() - was_due - left_before, was_due - outcome.paid - left_now);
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
    /// Works out what is due, prints that, and checks that it can be paid.
    fn plan<'a>(&self, rows: &'a [Row], journal: &Journal, session: &Session<'_>) -> Result<Plan<'a>> {
        let (resolver, unjournaled) = (&session.resolver, match_rows(rows, journal).0);
        let mut due = references::unpaid(&unjournaled, resolver)?;
        loop {
            let plan = Plan::new(rows, due, journal, self.added_rows, resolver)?;
            let payable = plan.require_payable(session);
            // Another program may be paying the same references, and so have spent the money.
            due = if payable.is_ok() { plan.due.clone() } else { references::unpaid(&plan.due, resolver)? };
            if due.len() == plan.due.len() {
                plan.describe(resolver).iter().for_each(|line| print_stderr(line));
                if let found @ 1.. = unjournaled.len() - due.len() {
                    print_stderr(&format!("by their references, {found} of the rows have been paid before"));
                }
                return payable.map(|()| plan);
            }
        }
    }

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
