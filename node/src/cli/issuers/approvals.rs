//! `holder`: who may receive an asset whose policy limits its holders.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Action;
use paxledger_ledger::limits::MAX_LISTED;
use serde_json::json;

use crate::cli::common::acting_account::ActingAccount;
use crate::cli::common::parallel::{self, LOOKUPS_AT_ONCE};
use crate::cli::common::resolver::Resolver;
use crate::cli::common::table;
use crate::progress;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Let accounts receive the asset
    #[command(
        after_help = "Examples:\n  paxledger holder approve alice bob --asset BOND --key treasury.key\n  paxledger holder approve --file investors.csv --asset BOND --key treasury.key"
    )]
    Approve(Args),
    /// Stop accounts from receiving the asset. They keep what they have, and can pay it out
    #[command(after_help = "Example:\n  paxledger holder unapprove bob --asset BOND --key treasury.key")]
    Unapprove(Args),
}

#[derive(clap::Args)]
pub struct Args {
    /// The accounts' names or public keys
    #[arg(value_name = "ACCOUNT", required_unless_present = "file")]
    accounts: Vec<String>,
    /// A CSV file with the column `account`
    #[arg(long, conflicts_with = "accounts")]
    file: Option<PathBuf>,
    #[command(flatten)]
    columns: table::Columns,
    /// The asset's code, such as BOND
    #[arg(long)]
    asset: String,
    #[command(flatten)]
    acting: ActingAccount,
}

pub fn run(command: &Command) -> Result<()> {
    let (Command::Approve(args) | Command::Unapprove(args)) = command;
    let (approved, acting) = (matches!(command, Command::Approve(_)), &args.acting);
    let session = acting.sender.open()?;
    let asset = &session.resolver.asset(&args.asset)?.code;
    let holders = args.holders(&session.resolver).context("nothing was sent")?;
    let draft = |holders: &[PublicKey]| {
        acting.draft(
            &Action::SetApproval { asset: asset.clone(), holders: holders.to_vec(), approved },
            &session.resolver,
        )
    };
    if acting.is_joint() || (args.file.is_none() && holders.len() <= MAX_LISTED) {
        return acting.carry_out(&session, &draft(&holders)?);
    }
    let bar = progress::bar("sending", Some(holders.len()));
    for part in holders.chunks(MAX_LISTED) {
        let sent = session.send_draft(&draft(part)?, None);
        sent.and_then(|sent| sent.require_success(&session.resolver.client)).with_context(|| {
            format!("stopped after {} accounts; the same command is safe to run again", bar.position())
        })?;
        bar.inc(part.len() as u64);
    }
    bar.finish_and_clear();
    let label = if approved { "approved" } else { "unapproved" };
    session
        .options
        .target
        .show(&json!({ label: holders.len() }), |_| vec![(label, holders.len().to_string())])
}

impl Args {
    /// Each account once.
    fn holders(&self, resolver: &Resolver) -> Result<Vec<PublicKey>> {
        let keys = match &self.file {
            None => parallel::map(&self.accounts, LOOKUPS_AT_ONCE, |account| resolver.key(account))?,
            Some(file) => {
                let rows = table::read(file, ["account"], 1, &self.columns)?;
                ensure!(!rows.is_empty(), "{} has no rows below its header", file.display());
                parallel::map(&rows, LOOKUPS_AT_ONCE, |row| {
                    ensure!(!row.cells[0].is_empty(), "{}: it names no account", row.place);
                    resolver.key(&row.cells[0]).with_context(|| row.place.clone())
                })?
            }
        };
        Ok(Vec::from_iter(BTreeSet::from_iter(keys)))
    }
}
