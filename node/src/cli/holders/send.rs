//! `send`: sends the transactions that `transfer --out` has signed.

use std::path::PathBuf;

use anyhow::{Context, Result};
use paxledger_client::api::Wait;

use crate::cli::common::output::paragraphs;
use crate::cli::common::resolver::{Resolver, receipt_fields};
use crate::cli::common::sending::{Delivery, explain, require_success};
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
    let results = client.deliver_all(&transactions, Wait::Final);
    let receipts: Vec<_> = results.iter().flatten().collect();
    target.show(&receipts, |all| paragraphs("receipts", all, |receipt| receipt_fields(receipt)))?;
    results.into_iter().zip(&transactions).try_for_each(|(result, transaction)| {
        let receipt = result.map_err(|cause| explain(cause, &client));
        receipt
            .and_then(|receipt| require_success(&receipt, &client))
            .with_context(|| format!("the transaction with nonce {}", transaction.intent().nonce))
    })
}
