//! `transfer` and `cancel`.

use anyhow::{Context, Result, ensure};
use paxledger_client::api::{ReceiptStatus, Wait};
use paxledger_crypto::{Hash, Signer};
use paxledger_ledger::Action;

use super::actor::Actor;
use super::output::word;
use super::sending::{Sender, Session};
use super::words::Payment;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    payment: Payment,
    #[command(flatten)]
    actor: Actor,
    /// Use this nonce in place of the sender's next one
    #[arg(long, conflicts_with = "joint")]
    nonce: Option<u64>,
}

#[derive(clap::Args)]
pub struct CancelArgs {
    /// A transaction of yours that still waits. Without it or --nonce, your next nonce is filled
    id: Option<Hash>,
    /// The nonce to use up
    #[arg(long, conflicts_with = "id")]
    nonce: Option<u64>,
    #[command(flatten)]
    sender: Sender,
}

pub fn run(Args { payment, actor, nonce }: &Args) -> Result<()> {
    let action = |session: &Session<'_>| Ok(Action::Transfer(vec![session.words.leg(payment)?]));
    let Some(nonce) = nonce else { return actor.run(action) };
    let session = actor.sender.open()?;
    session.report(&session.send_at(*nonce, &action(&session)?)?, Vec::new())
}

pub fn cancel(CancelArgs { id, nonce, sender }: &CancelArgs) -> Result<()> {
    let session = sender.open()?;
    let nonce = match (id, nonce) {
        (Some(id), _) => nonce_of_waiting(id, &session)?,
        (None, Some(nonce)) => *nonce,
        (None, None) => session.next_nonce()?,
    };
    session.report(&session.send_at(nonce, &Action::Cancel)?, vec![("cancelled", format!("nonce {nonce}"))])
}

fn nonce_of_waiting(id: &Hash, session: &Session<'_>) -> Result<u64> {
    let receipt = session.words.client.transaction(id, Wait::None)?;
    ensure!(
        receipt.status == ReceiptStatus::Pending,
        "it is too late to cancel it: its status is {}",
        word(&receipt.status)
    );
    let transaction = receipt.transaction.context("the node has sent a receipt without its transaction")?;
    ensure!(transaction.sender == session.key.public_key(), "only its sender can cancel it");
    ensure!(!transaction.action.is_universal(), "an anchor cannot be cancelled");
    Ok(transaction.nonce)
}
