//! `reference`: finds payments by their reference, for the payer or for a payee.

use anyhow::{Result, ensure};
use paxledger_client::Client;
use paxledger_client::api::Receipt;
use paxledger_client::query::{GetReference, ListIncomingPayments};
use paxledger_crypto::Hash;

use super::query::transaction_fields;
use crate::cli::common::output::{paragraphs, print_stderr};
use crate::cli::common::reference::parse_reference;
use crate::cli::common::resolver::Resolver;
use crate::cli::common::target::Target;

#[derive(clap::Args)]
pub struct Args {
    /// The account that has paid or, with --incoming, that was paid
    account: String,
    /// The reference, such as an invoice's number
    #[arg(value_parser = parse_reference)]
    reference: String,
    /// List the transfers, holds and mints to the account that blocks hold. Anyone can use the text, so check each payer and amount, and what became of a hold
    #[arg(long)]
    incoming: bool,
    /// Wait until the list includes the transaction with this id
    #[arg(long, value_name = "ID", requires = "incoming")]
    after: Option<Hash>,
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { account, reference, incoming, after, target }: &Args) -> Result<()> {
    let resolver = Resolver::unproven(target.client()?)?;
    if !incoming {
        let receipt = resolver.client.query(&GetReference::new(account, reference))?;
        return target.show(&receipt, |receipt| transaction_fields(receipt, &resolver));
    }
    let mut query = ListIncomingPayments::new(account, reference);
    query.after = *after;
    let receipts = payments(query, &resolver.client)?;
    ensure!(
        !receipts.is_empty(),
        "no block holds a transfer, hold or mint to {account} with the reference {reference:?}"
    );
    target
        .show(&receipts, |all| paragraphs("payments", all, |receipt| transaction_fields(receipt, &resolver)))
}

/// All of them if some node has every block, and otherwise those in the blocks that are left, with a warning.
fn payments(mut query: ListIncomingPayments, client: &Client) -> Result<Vec<Receipt>> {
    let failure = match client.list_all(query.clone()) {
        Ok(receipts) => return Ok(receipts),
        Err(failure) => failure,
    };
    let Some(oldest) = failure.oldest_height() else { return Err(failure.into()) };
    query.from = Some(oldest);
    let receipts = client.list_all(query)?;
    ensure!(!receipts.is_empty(), failure);
    print_stderr(&format!("warning: the blocks before {oldest} are pruned, and may hold earlier payments"));
    Ok(receipts)
}
