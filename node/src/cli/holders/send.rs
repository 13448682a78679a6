//! `send`: sends the transactions that `transfer --out` has signed.

use std::path::PathBuf;

use anyhow::{Context, Result};
use paxledger_client::api::{Receipt, ReceiptStatus, Wait};
use paxledger_client::{Client, ClientError};
use paxledger_ledger::Transaction;

use crate::cli::common::outcome::{Sent, explain};
use crate::cli::common::output::paragraphs;
use crate::cli::common::reference::first_use;
use crate::cli::common::resolver::Resolver;
use crate::cli::common::sending::Delivery;
use crate::cli::common::signed_file::SignedFile;
use crate::cli::common::target::Target;

#[derive(clap::Args)]
pub struct Args {
    /// Files that `transfer --out` has written
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// Show what they would do, and send nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    delivery: Delivery,
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { files, dry_run, delivery, target }: &Args) -> Result<()> {
    let client = delivery.client(target)?;
    let (genesis, mut transactions) = (client.genesis_hash()?, Vec::new());
    let client = client.with_genesis_hash(genesis);
    for file in files {
        transactions.extend(SignedFile::read(file, genesis)?);
    }
    if *dry_run {
        let resolver = Resolver::proven(client)?;
        return target.show(&SignedFile::new(genesis, &transactions), |_| {
            paragraphs("transactions", &transactions, |transaction| resolver.transaction(transaction))
        });
    }
    let results = client.deliver_all(&transactions, Wait::Final).into_iter().zip(&transactions);
    let results: Vec<_> =
        results.map(|(result, transaction)| outcome(result, transaction, &client)).collect();
    let receipts: Vec<_> = results.iter().flatten().collect();
    target.show(&receipts, |all| paragraphs("receipts", all, |sent| sent.fields()))?;
    results.into_iter().zip(&transactions).try_for_each(|(result, transaction)| {
        result
            .and_then(|sent| sent.require_success(&client))
            .with_context(|| format!("the transaction with nonce {}", transaction.intent().nonce))
    })
}

/// A transaction that has not succeeded counts as paid before if another has, with the same reference and terms.
fn outcome(result: Result<Receipt, ClientError>, transaction: &Transaction, client: &Client) -> Result<Sent> {
    let (intent, has_reference) = (transaction.intent(), transaction.reference().is_some());
    if has_reference
        && !result.as_ref().is_ok_and(|receipt| receipt.status == ReceiptStatus::Succeeded)
        && let Ok(resolver) = Resolver::proven(client.clone())
        && let Some(first) = first_use(&intent.action, intent.sender, &resolver)?
    {
        return Ok(Sent::before(first));
    }
    let receipt = result.map_err(|cause| explain(cause, client))?;
    Ok(Sent { receipt, paid_before: has_reference.then_some(false), took: None })
}
