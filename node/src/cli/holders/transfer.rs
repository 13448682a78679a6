//! `transfer`, which sends or just signs one payment, and `cancel`, which uses up a nonce.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use paxledger_client::Draft;
use paxledger_client::api::{ReceiptStatus, Wait};
use paxledger_crypto::{Hash, Signer};
use paxledger_genesis::Genesis;
use paxledger_ledger::limits::MAX_DECIMALS;
use paxledger_ledger::{Action, Asset};

use crate::cli::common::acting_account::Paying;
use crate::cli::common::args::PaymentArgs;
use crate::cli::common::outcome::{Sent, explain};
use crate::cli::common::output::api_name;
use crate::cli::common::reference::{self, Lookup};
use crate::cli::common::resolver::{Resolver, parse_deadline};
use crate::cli::common::sending::{Sender, Session};
use crate::cli::common::signed_file::SignedFile;
use crate::cli::common::usage_error::UsageError;
use crate::files::{NewFile, read_genesis, read_key};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    payment: PaymentArgs,
    #[command(flatten)]
    paying: Paying,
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
    /// The key's account, if the key has replaced its first one
    #[arg(long, requires = "genesis", help_heading = "To send it later")]
    account: Option<String>,
}

#[derive(clap::Args)]
pub struct CancelArgs {
    /// The id of a pending transaction of yours. With neither this nor --nonce, your next nonce is used up
    id: Option<Hash>,
    /// The nonce to use up
    #[arg(long, conflicts_with = "id")]
    nonce: Option<u64>,
    #[command(flatten)]
    sender: Sender,
}

pub fn run(args: &Args) -> Result<()> {
    let Args { paying, nonce, out, .. } = args;
    if let Some((out, nonce)) = out.as_ref().zip(*nonce) {
        return args.sign_for_later(out, nonce);
    }
    if paying.acting.is_joint() {
        return paying.run(|session| args.action(&session.resolver));
    }
    let session = paying.open()?;
    session.report(&session.send_draft(&args.draft(&session.resolver)?, *nonce)?, Vec::new())
}

impl Args {
    fn action(&self, resolver: &Resolver) -> Result<Action> {
        Ok(Action::Transfer(vec![resolver.leg(&self.payment)?]))
    }

    fn draft(&self, resolver: &Resolver) -> Result<Draft> {
        let draft = self.paying.draft(&self.action(resolver)?, resolver)?;
        Ok(self.expires.into_iter().fold(draft, Draft::expiring_at))
    }

    fn sign_for_later(&self, out: &Path, nonce: u64) -> Result<()> {
        let Sender { key, options } = &self.paying.acting.sender;
        let (genesis, mut resolver) = match &self.genesis {
            Some(file) => {
                let genesis = read_genesis(file)?;
                (genesis.hash(), Resolver::from_genesis(&genesis, &[self.asset(&genesis)?]))
            }
            None => {
                let resolver = Resolver::proven(options.client()?)?;
                (resolver.client.genesis_hash()?, resolver)
            }
        };
        self.paying.once.window.set_in(&mut resolver);
        let (mut draft, key) = (self.draft(&resolver)?, read_key(key)?);
        let account = match &self.account {
            Some(account) => resolver.key(account)?,
            None => resolver.account_of(&key)?,
        };
        // With no node to ask, it signs that no block was searched, which is always true.
        if resolver.is_online() {
            draft = match reference::look_up(&draft, account, &resolver)? {
                Lookup::Unused(checked) => checked,
                Lookup::Used(first) => return options.target.show(&Sent::before(first), Sent::fields),
            };
        }
        let signed = draft.sent_by(key.public_key(), account).sign(&genesis, nonce, &key);
        let transaction = signed.map_err(|cause| explain(cause, &resolver.client))?;
        let file = SignedFile::new(genesis, std::slice::from_ref(&transaction));
        NewFile::begin(out)?.write_json(&file)?;
        options.target.show(&file, |_| resolver.transaction(&transaction))
    }

    fn asset(&self, genesis: &Genesis) -> Result<Asset> {
        let code = &self.payment.sum.asset;
        let known = genesis.registry().assets.iter().find(|asset| asset.code == *code);
        match (known, self.decimals) {
            (Some(known), Some(decimals)) if known.decimals != decimals => {
                bail!(UsageError(format!("by the genesis file, {code} has {} decimals", known.decimals)))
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
    // The cancel has no expiry, so it can fail to run only by being superseded, and no node can report that as expired.
    let sent = session.send_draft(&sender.options.draft(&Action::Cancel).expiring_at(0), Some(nonce))?;
    let reported = session.report(&sent, vec![("cancelled", format!("nonce {nonce}"))]);
    // The usual message, that nothing was paid, would be read as being about the transaction to be cancelled.
    ensure!(
        sent.receipt.status != ReceiptStatus::Superseded,
        "it is too late to cancel nonce {nonce}: another transaction has used it (superseded), and may have paid"
    );
    reported
}

fn nonce_of_waiting(id: &Hash, session: &Session<'_>) -> Result<u64> {
    let found = session.resolver.client.transaction(id, Wait::None);
    // The transaction may be only in the outbox, having reached no node, or only one that denies it.
    if found.is_err()
        && let Some(unsent) = session.wallet()?.unfinished().iter().find(|unsent| unsent.id() == *id)
    {
        return Ok(unsent.intent().nonce);
    }
    let receipt = found?;
    ensure!(
        receipt.status == ReceiptStatus::Pending,
        "it is too late to cancel it: its status is {}",
        api_name(&receipt.status)
    );
    let transaction = session.checked_transaction(receipt)?;
    ensure!(
        transaction.intent().sender == session.key.public_key(),
        "only its sender can cancel it, with the key that signed it"
    );
    ensure!(!transaction.is_universal(), "an anchor cannot be cancelled");
    Ok(transaction.intent().nonce)
}
