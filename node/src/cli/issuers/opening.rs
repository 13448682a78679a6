//! `open`: opens one account, or those in a CSV file, each with a key of its own or in custody.

mod checks;
mod list;
mod pipeline;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use paxledger_client::Draft;
use paxledger_client::api::Opening;
use paxledger_crypto::PublicKey;
use paxledger_ledger::limits::MAX_ACCOUNTS_OPENED_AT_ONCE;
use paxledger_ledger::{Action, NewAccount, keyless_account_key};
use serde_json::json;

use self::list::Row;
use self::pipeline::Stop;
use crate::cli::common::acting_account::ActingAccount;
use crate::cli::common::sending::Session;
use crate::cli::common::table::Columns;
use crate::spelling::normalized;

/// How often the rest of a list is checked and sent again, after another user of the key has come in between.
const MAX_PASSES: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// The new account's public key
    #[arg(required_unless_present_any = ["file", "custodian"])]
    public_key: Option<PublicKey>,
    /// The new account's name
    #[arg(long, conflicts_with = "file", required_unless_present_any = ["file", "public_key"])]
    name: Option<String>,
    /// A CSV file with the columns key and name, or with --custodian only name. Accounts that are open already are skipped
    #[arg(long, conflicts_with = "public_key")]
    file: Option<PathBuf>,
    #[command(flatten)]
    columns: Columns,
    /// Open accounts with no key, for which this account acts: your own, or one that you have opened
    #[arg(long, value_name = "ACCOUNT", conflicts_with = "public_key")]
    custodian: Option<String>,
    #[command(flatten)]
    acting: ActingAccount,
}

pub fn run(Args { public_key, name, file, columns, custodian, acting }: &Args) -> Result<()> {
    let session = acting.sender.open()?;
    let custodian =
        custodian.as_ref().map(|account| session.resolver.key(account).context("--custodian")).transpose()?;
    if let Some(file) = file {
        return open_list(file, columns, custodian, acting, &session);
    }
    let opening = Opening::new(*public_key, name.as_deref().map(normalized));
    let Some(sent) = acting.send(&session, &action(custodian, [&opening]))? else { return Ok(()) };
    let account = custodian.map(|_| ("account", keyless_account_key(&sent.receipt.id, 0).to_string()));
    session.report(&sent, Vec::from_iter(account))
}

fn action<'a>(custodian: Option<PublicKey>, openings: impl IntoIterator<Item = &'a Opening>) -> Action {
    let openings = openings.into_iter();
    match custodian {
        Some(custodian) => Action::OpenKeylessAccounts {
            custodian,
            names: openings.filter_map(|it| it.name.clone()).collect(),
        },
        None => Action::OpenAccounts(
            openings.filter_map(|it| Some(NewAccount { key: it.key?, name: it.name.clone() })).collect(),
        ),
    }
}

fn open_list(
    file: &Path,
    columns: &Columns,
    custodian: Option<PublicKey>,
    acting: &ActingAccount,
    session: &Session<'_>,
) -> Result<()> {
    let (resolver, registrar) = (&session.resolver, acting.account(session)?);
    let rows = list::read(file, columns, custodian.is_some()).context("nothing was opened")?;
    if !acting.is_joint() {
        // What an earlier call has left may open some of the rows.
        let wallet = session.wallet()?;
        let mut left = wallet.unfinished();
        left.retain(|it| {
            matches!(it.effective_action().1, Action::OpenAccounts(_) | Action::OpenKeylessAccounts { .. })
        });
        wallet.settle(left.into_iter().map(|transaction| wallet.adopt(transaction)).collect());
    }
    let mut due = checks::unopened(rows.iter().collect(), registrar, custodian, &resolver.client)
        .context("nothing was opened")?;
    let action_for = |rows: &[&Row]| action(custodian, rows.iter().map(|row| &row.opening));
    if acting.is_joint() {
        ensure!(
            due.len() <= MAX_ACCOUNTS_OPENED_AT_ONCE,
            "an order opens at most {MAX_ACCOUNTS_OPENED_AT_ONCE} accounts, and {} are to be opened; split the file",
            due.len()
        );
        if !due.is_empty() {
            return acting.carry_out(session, &acting.draft(&action_for(&due), resolver)?);
        }
    }
    let draft =
        |rows: &[&Row]| -> Draft { acting.sender.options.draft(&action_for(rows)).for_account(registrar) };
    let mut opened = 0;
    for pass in 1.. {
        let Some(first) = due.first() else { break };
        session.check(&draft(&[first]))?;
        let outcome = pipeline::send(&due, draft, session.wallet()?, &resolver.client);
        opened += due.len() - outcome.left.len();
        let stopped = || format!("stopped after {opened} accounts; the same command goes on from there");
        due = match outcome.stop {
            None => break,
            Some(Stop::Overtaken(_)) if pass < MAX_PASSES => {
                checks::unopened(outcome.left, registrar, custodian, &resolver.client)
                    .with_context(stopped)?
            }
            Some(Stop::Overtaken(cause) | Stop::Failed(cause)) => return Err(cause.context(stopped())),
        };
    }
    let open_already = rows.len() - opened;
    session.options.target.show(&json!({ "opened": opened, "open_already": open_already }), |_| {
        vec![("opened", opened.to_string()), ("open already", open_already.to_string())]
    })
}
