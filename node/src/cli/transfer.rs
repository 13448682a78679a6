//! `transfer` and `cancel`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use paxledger_client::Draft;
use paxledger_client::api::{ReceiptStatus, Wait};
use paxledger_crypto::{Hash, Signer};
use paxledger_genesis::Genesis;
use paxledger_ledger::limits::MAX_DECIMALS;
use paxledger_ledger::{Action, Asset};

use super::WrongCall;
use super::actor::Actor;
use super::output::word;
use super::sending::{Sender, Session, explain};
use super::signed_file::{self, SignedFile};
use super::words::{Payment, Words, parse_deadline};
use crate::files::{NewFile, read_genesis, read_key};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    payment: Payment,
    #[command(flatten)]
    actor: Actor,
    /// Use this nonce in place of the sender's next one
    #[arg(long, conflicts_with = "joint")]
    nonce: Option<u64>,
    /// When it can no longer run, such as 2h [default: a random time 30 to 60 days ahead]
    #[arg(long, value_name = "WHEN", value_parser = parse_deadline, conflicts_with = "joint")]
    expires: Option<u64>,
    /// Send nothing: write the signed transfer to this file, for `paxledger send`
    #[arg(long, value_name = "FILE", requires = "nonce", help_heading = "To send it later")]
    out: Option<PathBuf>,
    /// Ask no node: take the ledger, names and decimals from this genesis file
    #[arg(long, value_name = "FILE", requires = "out", help_heading = "To send it later")]
    genesis: Option<PathBuf>,
    /// The decimals of an asset that was added after genesis
    #[arg(long, requires = "genesis", help_heading = "To send it later")]
    #[arg(value_parser = clap::value_parser!(u8).range(..=i64::from(MAX_DECIMALS)))]
    decimals: Option<u8>,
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

pub fn run(args: &Args) -> Result<()> {
    let Args { actor, nonce, out, .. } = args;
    if let Some((out, nonce)) = out.as_ref().zip(*nonce) {
        return args.sign_for_later(out, nonce);
    }
    if actor.is_joint() {
        return actor.run(|session| args.action(&session.words));
    }
    let session = actor.sender.open()?;
    session.report(&session.send_draft(&args.draft(&session.words)?, *nonce)?, Vec::new())
}

impl Args {
    fn action(&self, words: &Words) -> Result<Action> {
        Ok(Action::Transfer(vec![words.leg(&self.payment)?]))
    }

    fn draft(&self, words: &Words) -> Result<Draft> {
        let draft = self.actor.sender.options.draft(&self.action(words)?);
        Ok(self.expires.into_iter().fold(draft, Draft::expiring_at))
    }

    fn sign_for_later(&self, out: &Path, nonce: u64) -> Result<()> {
        let Sender { key, options } = &self.actor.sender;
        let (genesis, words) = match &self.genesis {
            Some(file) => {
                let genesis = read_genesis(file)?;
                (genesis.hash(), Words::without_a_node(&genesis, &[self.asset(&genesis)?]))
            }
            None => {
                let client = options.target.client()?;
                (client.status()?.genesis_hash, Words::of(client)?)
            }
        };
        let signed = self.draft(&words)?.sign(&genesis, nonce, &read_key(key)?);
        let transaction = signed.map_err(|cause| explain(cause, &words.client))?;
        let file = SignedFile::new(genesis, std::slice::from_ref(&transaction));
        file.write(NewFile::begin(out)?)?;
        options.target.show(&file, |_| signed_file::fields(&transaction, &words))
    }

    fn asset(&self, genesis: &Genesis) -> Result<Asset> {
        let code = &self.payment.sum.asset;
        let known = genesis.registry().assets.iter().find(|asset| asset.code == *code);
        match (known, self.decimals) {
            (Some(known), Some(decimals)) if known.decimals != decimals => {
                bail!(WrongCall(format!("by the genesis file, {code} has {} decimals", known.decimals)))
            }
            (Some(known), _) => Ok(known.clone()),
            (None, Some(decimals)) => Ok(Asset::new(code, decimals, None)),
            (None, None) => {
                bail!("the genesis file has no asset {code:?}; if it was added later, give --decimals")
            }
        }
    }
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
    let found = session.words.client.transaction(id, Wait::None);
    // It may have reached no node, and wait in the outbox.
    if found.as_ref().is_err_and(|cause| cause.reason() == Some("not_found"))
        && let Some(unsent) = session.wallet()?.unfinished().iter().find(|unsent| unsent.id() == *id)
    {
        return Ok(unsent.intent().nonce);
    }
    let receipt = found?;
    ensure!(
        receipt.status == ReceiptStatus::Pending,
        "it is too late to cancel it: its status is {}",
        word(&receipt.status)
    );
    let transaction = receipt.transaction.context(super::query::UNREADABLE)?;
    ensure!(transaction.sender == session.key.public_key(), "only its sender can cancel it");
    ensure!(!transaction.action.is_universal(), "an anchor cannot be cancelled");
    Ok(transaction.nonce)
}
