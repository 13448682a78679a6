//! `open`: opens one account, or those in a CSV file.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use paxledger_client::api::Account;
use paxledger_client::{Client, ClientError};
use paxledger_crypto::PublicKey;
use paxledger_ledger::limits::MAX_ACCOUNTS_OPENED_AT_ONCE;
use paxledger_ledger::{Action, NewAccount};
use serde_json::json;

use crate::cli::common::acting_account::ActingAccount;
use crate::progress;
use crate::spelling::normalized;
use crate::table::{self, Row};

#[derive(clap::Args)]
pub struct Args {
    /// The new account's public key
    #[arg(required_unless_present = "file")]
    public_key: Option<PublicKey>,
    /// The new account's name
    #[arg(long, conflicts_with = "file")]
    name: Option<String>,
    /// A CSV file with the columns key and name. Accounts that are open already are skipped
    #[arg(long, conflicts_with = "public_key")]
    file: Option<PathBuf>,
    #[command(flatten)]
    acting: ActingAccount,
}

pub fn run(Args { public_key, name, file, acting }: &Args) -> Result<()> {
    let Some(file) = file else {
        let account = public_key.map(|key| NewAccount { key, name: name.as_deref().map(normalized) });
        return acting.run(|_| Ok(Action::OpenAccounts(account.into_iter().collect())));
    };
    let session = acting.sender.open()?;
    let (accounts, listed) = unopened(file, &session.resolver.client)?;
    if acting.is_joint() {
        return acting.write_order(&session, Action::OpenAccounts(accounts));
    }
    let (mut opened, bar) = (0, progress::bar("opening accounts", Some(accounts.len())));
    for part in accounts.chunks(MAX_ACCOUNTS_OPENED_AT_ONCE) {
        let sent = session.send(&Action::OpenAccounts(part.to_vec()));
        sent.and_then(|sent| session.require_success(&sent.receipt)).with_context(|| {
            format!("stopped after {opened} accounts; the same command goes on from there")
        })?;
        opened += part.len();
        bar.inc(part.len() as u64);
    }
    bar.finish_and_clear();
    let summary = json!({ "opened": opened, "open_already": listed - opened });
    session.options.target.show(&summary, |_| {
        vec![("opened", opened.to_string()), ("open already", (listed - opened).to_string())]
    })
}

/// Checks the whole file. Returns the accounts that are not open yet, and how many it lists.
fn unopened(file: &Path, client: &Client) -> Result<(Vec<NewAccount>, usize)> {
    let rows = table::read(file, ["key", "name"], 1)?;
    let (mut accounts, mut seen) = (Vec::new(), HashSet::new());
    let bar = progress::bar("checking rows", Some(rows.len()));
    for Row { place, cells: [key, name], .. } in &rows {
        let name = &normalized(name);
        let mut check = || {
            let key: PublicKey = key.parse().map_err(|cause| anyhow!("key: {cause}"))?;
            let account = NewAccount { key, name: Some(name.clone()).filter(|name| !name.is_empty()) };
            Action::OpenAccounts(vec![account.clone()]).check()?;
            let is_new =
                seen.insert(key.to_string()) && account.name.iter().all(|name| seen.insert(name.clone()));
            ensure!(is_new, "its key or its name stands on an earlier line too");
            if let Some(open) = find(client, &key.to_string())? {
                ensure!(
                    open.name == account.name,
                    "this key has an account under another name (account_exists)"
                );
                return Ok(None);
            }
            ensure!(
                name.is_empty() || find(client, name)?.is_none(),
                "another account has the name {name:?} (name_taken)"
            );
            Ok(Some(account))
        };
        accounts.extend(check().with_context(|| format!("nothing was opened: {place}"))?);
        bar.inc(1);
    }
    Ok((accounts, rows.len()))
}

fn find(client: &Client, account: &str) -> Result<Option<Account>> {
    match client.account(account) {
        Err(ClientError::Refused(refusal)) if refusal.reason == "not_found" => Ok(None),
        found => Ok(Some(found?)),
    }
}
