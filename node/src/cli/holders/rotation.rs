//! `key rotate` and `recovery start`: making a new key an account's controller.

use anyhow::{Result, bail, ensure};
use paxledger_client::api::{FullAccount, ReceiptStatus};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Action;
use serde::Serialize;

use super::appointment::NewKey;
use crate::cli::common::acting_account::ActingAccount;
use crate::cli::common::outcome::{RUN_AGAIN, Sent};
use crate::cli::common::output::Fields;
use crate::cli::common::preconditions::reports_of;
use crate::cli::common::resolver::time;
use crate::cli::common::sending::Session;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    new_key: NewKey,
    #[command(flatten)]
    pub acting: ActingAccount,
}

#[derive(Serialize)]
struct Report {
    /// `None` if an earlier call has done it.
    #[serde(flatten)]
    sent: Option<Sent>,
    account: PublicKey,
    new_key: PublicKey,
    /// When a recovery lets the key take over, in Unix milliseconds. `None` if it has taken over.
    due_at: Option<u64>,
    done_before: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let session = args.acting.sender.open()?;
    replace_key(args.acting.account(&session)?, args, &session)
}

/// Running it again, after a crash or with no outcome, finds out how far the first call has come.
pub fn replace_key(account: PublicKey, Args { new_key, acting }: &Args, session: &Session<'_>) -> Result<()> {
    let (appointed, client) = (new_key.appointed_for(&account, session)?, &session.resolver.client);
    let (new_key, is_recovery) = (appointed.key, acting.account(session)? != account);
    let due_at =
        |report: &FullAccount| report.recovery.as_ref().filter(|it| it.new_key == Some(new_key))?.due_at;
    let is_done = || {
        let shows_it = |report: &FullAccount| {
            report.signing_key == Some(new_key) || (is_recovery && due_at(report).is_some())
        };
        // All who answer must say so, since the old key may be thrown away on this word.
        reports_of(&account, client).is_ok_and(|reports| reports.iter().all(shows_it))
    };
    let sent = if is_done() {
        None
    } else {
        ensure!(
            client.account(&new_key.to_string()).is_err() || is_done(),
            "nothing was sent: the ledger knows the new key already, and a key serves only once (account_exists)"
        );
        match acting.send(session, &Action::ReplaceKey { account, new_key: Box::new(appointed) }) {
            Ok(None) => return Ok(()),
            Ok(Some(sent)) if sent.receipt.status == ReceiptStatus::Succeeded => Some(sent),
            // An earlier call's transaction may have run just ahead of this one.
            _ if is_done() => None,
            Ok(Some(sent)) if sent.receipt.status == ReceiptStatus::Pending => {
                bail!("it has no outcome yet; {RUN_AGAIN}, and keep both keys")
            }
            Ok(Some(failed)) => return session.report(&failed, Vec::new()),
            Err(cause) => return Err(cause),
        }
    };
    let due_at = reports_of(&account, client).unwrap_or_default().iter().find_map(due_at);
    let report = Report { done_before: sent.is_none(), sent, account, new_key, due_at };
    session.options.target.show(&report, |report| {
        let mut fields: Fields = report.sent.iter().flat_map(Sent::fields).collect();
        fields.extend([("account", session.resolver.name(&account)), ("new key", new_key.to_string())]);
        fields.extend(
            due_at.map(|due_at| ("takes over", format!("{}, unless the account objects", time(due_at)))),
        );
        fields.extend(
            report.done_before.then(|| ("done before", "yes, so this call has changed nothing".to_owned())),
        );
        fields
    })
}
