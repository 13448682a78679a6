//! Finding out which rows of a list are open already, and whether the ledger would refuse any of the others.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Result, bail};
use paxledger_client::api::{Account, Opening, OpeningChecks, RefusedOpening};
use paxledger_client::query::{CheckOpenings, MAX_OPENINGS_CHECKED};
use paxledger_client::{Client, ClientError};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Failure;

use super::list::Row;
use crate::cli::common::outcome::explain_failure;
use crate::cli::common::parallel;
use crate::cli::common::preconditions::rules_version;
use crate::progress;
use crate::spelling::look_alikes;

/// A node works on two such requests at a time, and the others are on their way meanwhile.
const REQUESTS_AT_ONCE: usize = 4;
/// For a node that is busy, or a link that drops a request.
const ATTEMPTS: u32 = 4;

/// The rows that are not open yet. It fails if any of them could not be opened.
pub fn unopened<'a>(
    rows: Vec<&'a Row>,
    registrar: PublicKey,
    custodian: Option<PublicKey>,
    client: &Client,
) -> Result<Vec<&'a Row>> {
    let (parts, bar) =
        (Vec::from_iter(rows.chunks(MAX_OPENINGS_CHECKED)), progress::bar("checking rows", Some(rows.len())));
    let answers = parallel::map(&parts, REQUESTS_AT_ONCE, |part| {
        let mut query =
            CheckOpenings::new(registrar, Vec::from_iter(part.iter().map(|row| row.opening.clone())));
        query.custodian = custodian;
        let answer = ask(&query, client)?;
        bar.inc(part.len() as u64);
        Ok(answer)
    })?;
    let (mut due, mut refused) = (Vec::new(), Vec::new());
    for (part, mut answer) in parts.into_iter().zip(answers) {
        answer.open.sort_unstable();
        let is_due = |(index, _): &(usize, _)| answer.open.binary_search(index).is_err();
        due.extend(part.iter().enumerate().filter(is_due).map(|(_, row)| *row));
        refused.extend(
            answer.refused.into_iter().filter_map(|refusal| Some((*part.get(refusal.index)?, refusal))),
        );
    }
    // A node sees only one request's rows at a time, and cannot name a line.
    if rules_version(client)? >= 2 {
        refuse_look_alikes(&due)?;
    }
    if let [(row, refusal), rest @ ..] = &refused[..] {
        bail!("{}: {}{}", row.place, explain(refusal, &row.opening), more(rest.len()));
    }
    Ok(due)
}

fn more(count: usize) -> String {
    if count == 0 { String::new() } else { format!("; {count} more of the rows would be refused too") }
}

fn refuse_look_alikes(rows: &[&Row]) -> Result<()> {
    let named = || rows.iter().filter_map(|row| Some((row.opening.name.as_deref()?, &row.place)));
    if let [(earlier, name), rest @ ..] = &look_alikes(named().map(|(name, _)| name))[..] {
        let places: HashMap<_, _> = named().collect();
        bail!(
            "{}: {name:?} looks like {earlier:?} in {} (look_alike){}",
            places[name],
            places[earlier],
            more(rest.len())
        );
    }
    Ok(())
}

fn explain(RefusedOpening { reason, looks_like, .. }: &RefusedOpening, opening: &Opening) -> String {
    let name = opening.name.as_deref().unwrap_or_default();
    match (reason.parse(), looks_like) {
        (_, Some(other)) => format!("{name:?} looks like the account {other:?} ({reason})"),
        (Ok(Failure::AccountExists), _) => {
            format!("this key has an account under another name, or acts for one ({reason})")
        }
        (Ok(Failure::NameTaken), _) => {
            format!("another account has the name {name:?}, or has had it ({reason})")
        }
        _ => format!("{name:?}: {}", explain_failure(Some(reason))),
    }
}

fn ask(query: &CheckOpenings, client: &Client) -> Result<OpeningChecks> {
    let mut attempt = 1;
    loop {
        match client.query(query) {
            Err(cause) if cause.reason() == Some("not_found") => {
                return ask_row_by_row(&query.accounts, client);
            }
            Err(cause) if cause.is_retryable() && attempt < ATTEMPTS => {
                std::thread::sleep(Duration::from_millis(250) * attempt)
            }
            answer => return Ok(answer?),
        }
        attempt += 1;
    }
}

/// For a node of an older release, which lacks the route.
fn ask_row_by_row(openings: &[Opening], client: &Client) -> Result<OpeningChecks> {
    let find = |account: Option<String>| -> Result<Option<Account>> {
        match account.map(|account| client.account(&account)).transpose() {
            Err(ClientError::Refused(refusal)) if refusal.reason == "not_found" => Ok(None),
            found => Ok(found?),
        }
    };
    let mut checks = OpeningChecks::new(Vec::new(), Vec::new());
    for (index, Opening { key, name, .. }) in openings.iter().enumerate() {
        let mut refuse =
            |cause: Failure| checks.refused.push(RefusedOpening::new(index, cause.reason().to_owned(), None));
        match find(key.map(|key| key.to_string()))? {
            Some(open) if open.name == *name => checks.open.push(index),
            Some(_) => refuse(Failure::AccountExists),
            None if find(name.clone())?.is_some() => refuse(Failure::NameTaken),
            None => {}
        }
    }
    Ok(checks)
}
