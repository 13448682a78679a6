//! Signing a transaction, sending it and reporting its outcome, for every command that does.

use std::cell::OnceCell;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use paxledger_client::api::{Receipt, ReceiptStatus, Wait};
use paxledger_client::{Client, ClientError, Draft, Wallet};
use paxledger_crypto::{Hash, SecretKey, Signer};
use paxledger_ledger::{Action, Failure, Transaction};
use paxledger_runtime::operator::seconds_ahead;

use super::outbox::Outbox;
use super::output::Fields;
use super::resolver::{Resolver, receipt_fields};
use super::target::{Target, Trust, latest_block_time_ms};
use super::usage_error::UsageError;
use crate::files::read_key;

/// The error for a receipt whose transaction has an action from a newer release.
pub const UNREADABLE: &str = "this release cannot read the transaction; use one as new as the node's";

#[derive(clap::Args)]
pub struct Sender {
    /// The sender's key file
    #[arg(long, value_name = "FILE")]
    pub key: PathBuf,
    #[command(flatten)]
    pub options: Options,
}

#[derive(clap::Args)]
pub struct Options {
    /// A note of at most 256 bytes, which everyone on the ledger can read
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true,
        allow_hyphen_values = true
    )]
    pub memo: String,
    #[command(flatten)]
    delivery: Delivery,
    #[command(flatten)]
    pub target: Target,
}

#[derive(clap::Args)]
pub struct Delivery {
    /// How long to wait for an outcome
    #[arg(long, value_name = "MS", default_value_t = 10_000)]
    timeout_ms: u32,
    /// Require the validators' proof of a success too. Any other outcome is never reported without proof
    #[arg(long)]
    verify: bool,
    #[command(flatten)]
    trust: Trust,
}

/// One command's use of a key and a node. Dropping it saves what has no outcome yet to the outbox.
pub struct Session<'a> {
    pub key: SecretKey,
    pub genesis: Hash,
    pub resolver: Resolver,
    pub options: &'a Options,
    key_file: PathBuf,
    /// Opened on first use, since a key that only signs an order needs no account.
    wallet: OnceCell<(Wallet, Outbox)>,
    /// A lock on the key file. Commands that share a key run in turn, so that they do not race for a nonce or the outbox.
    _key_lock: Option<File>,
}

/// A receipt, and how long it took to get.
pub struct Sent {
    pub receipt: Receipt,
    took: Duration,
}

impl Delivery {
    pub fn client(&self, target: &Target) -> Result<Client> {
        let client = self.trust.client(target)?.with_timeout(Duration::from_millis(self.timeout_ms.into()));
        Ok(if self.verify { client.with_verification() } else { client })
    }
}

impl Sender {
    pub fn open(&self) -> Result<Session<'_>> {
        self.options.open(self.key.clone())
    }
}

impl Options {
    pub fn client(&self) -> Result<Client> {
        self.delivery.client(&self.target)
    }

    pub fn open(&self, key_file: PathBuf) -> Result<Session<'_>> {
        let (key, _key_lock) = (read_key(&key_file)?, lock_key_file(&key_file));
        let resolver = Resolver::proven(self.client()?)?;
        Ok(Session {
            key,
            genesis: resolver.client.genesis_hash()?,
            resolver,
            options: self,
            key_file,
            wallet: OnceCell::new(),
            _key_lock,
        })
    }

    /// Whether a success needs proof too.
    pub fn verifies(&self) -> bool {
        self.delivery.verify
    }

    pub fn draft(&self, action: &Action) -> Draft {
        Draft::new(action.clone()).with_memo(&self.memo)
    }
}

/// Locks the key file, waiting for any other command that holds it. `None` if it cannot be locked.
fn lock_key_file(key_file: &Path) -> Option<File> {
    // Opening a pipe again would block.
    let file = key_file.is_file().then(|| File::open(key_file).ok()).flatten()?;
    if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
        tracing::info!("waiting for another call that uses {}", key_file.display());
        file.lock().ok()?;
    }
    Some(file)
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        if let Some((wallet, outbox)) = self.wallet.get() {
            outbox.save(wallet);
        }
    }
}

impl Session<'_> {
    pub fn wallet(&self) -> Result<&Wallet> {
        if let Some((wallet, _)) = self.wallet.get() {
            return Ok(wallet);
        }
        let wallet = Wallet::open(self.resolver.client.clone(), self.key.clone());
        let wallet = wallet.with_context(|| self.cannot_send())?;
        let outbox = Outbox::open(&self.key_file, &wallet)?;
        Ok(&self.wallet.get_or_init(|| (wallet, outbox)).0)
    }

    fn cannot_send(&self) -> String {
        format!("{} cannot send", self.key_file.display())
    }

    /// The sender's next nonce on the ledger, which does not count transactions that are still pending.
    pub fn next_nonce(&self) -> Result<u64> {
        self.resolver.client.next_nonce(&self.key.public_key()).with_context(|| self.cannot_send())
    }

    /// The transaction in a node's receipt. Fails unless it hashes to the receipt's id.
    pub fn checked_transaction(&self, receipt: Receipt) -> Result<Transaction> {
        let transaction = receipt.transaction.context(UNREADABLE)?.into_transaction(&self.genesis).ok();
        let transaction = transaction.filter(|transaction| transaction.id() == receipt.id);
        transaction.with_context(|| {
            format!(
                "the node at {} has shown another transaction than {}",
                self.resolver.client.url(),
                receipt.id
            )
        })
    }

    /// Sends the action under the sender's next free nonce, and prints the outcome.
    pub fn run(&self, action: &Action) -> Result<()> {
        self.report(&self.send(action)?, Vec::new())
    }

    pub fn send(&self, action: &Action) -> Result<Sent> {
        self.send_draft(&self.options.draft(action), None)
    }

    pub fn send_draft(&self, draft: &Draft, nonce: Option<u64>) -> Result<Sent> {
        let (wallet, client, started) = (self.wallet()?, &self.resolver.client, Instant::now());
        let result = match nonce {
            None => wallet.send(draft),
            // This bypasses the wallet, which would cancel the nonces that the caller has skipped on purpose.
            Some(nonce) => draft.sign(&self.genesis, nonce, &self.key).and_then(|transaction| {
                let result = client.deliver(&transaction, Wait::Final);
                if may_still_run(&result) {
                    drop(wallet.adopt(transaction));
                }
                result
            }),
        };
        Ok(Sent { receipt: result.map_err(|cause| explain(cause, client))?, took: started.elapsed() })
    }

    /// Prints the receipt, and `on_success` too if the transaction succeeded. Any other outcome is an error.
    pub fn report(&self, Sent { receipt, took }: &Sent, on_success: Fields) -> Result<()> {
        self.options.target.show(receipt, |receipt| {
            let mut fields = receipt_fields(receipt);
            fields.extend(
                (receipt.status != ReceiptStatus::Pending).then(|| ("final in", format!("{took:.1?}"))),
            );
            fields.extend(on_success.into_iter().filter(|_| receipt.status == ReceiptStatus::Succeeded));
            fields
        })?;
        self.require_success(receipt)
    }

    pub fn require_success(&self, receipt: &Receipt) -> Result<()> {
        require_success(receipt, &self.resolver.client)
    }
}

/// Whether the transaction may still run.
pub fn may_still_run(result: &Result<Receipt, ClientError>) -> bool {
    matches!(result, Ok(Receipt { status: ReceiptStatus::Pending, .. }) | Err(ClientError::InDoubt { .. }))
}

/// Adds advice to the error for a transaction that is in doubt or has expired, and marks a malformed one as a usage error.
pub fn explain(cause: ClientError, client: &Client) -> anyhow::Error {
    match cause {
        ClientError::InDoubt { cause, .. } if cause.reason() == Some("pruned") => {
            anyhow!(
                "{cause}; it is in doubt, so do not repeat it; add a node that has the old blocks to --rpc"
            )
        }
        ClientError::InDoubt { id, cause } => anyhow!("{cause}; {}", in_doubt_advice(&id)),
        ClientError::Malformed(cause) => UsageError(cause.to_string()).into(),
        expired if expired.reason() == Some("expired") => anyhow!("{expired}{}", expiry_advice(client)),
        other => other.into(),
    }
}

pub fn require_success(receipt: &Receipt, client: &Client) -> Result<()> {
    match receipt.status {
        ReceiptStatus::Succeeded => Ok(()),
        ReceiptStatus::Pending => bail!("it has no outcome yet; {}", in_doubt_advice(&receipt.id)),
        status => {
            let advice = if status == ReceiptStatus::Expired { expiry_advice(client) } else { String::new() };
            bail!("it failed, and nothing was paid or changed: {}{advice}", why_it_failed(receipt))
        }
    }
}

pub fn why_it_failed(receipt: &Receipt) -> String {
    match receipt.status {
        ReceiptStatus::Superseded => "another transaction has taken its nonce (superseded)".to_owned(),
        ReceiptStatus::Expired => "it has expired".to_owned(),
        _ => explain_failure(receipt.reason.as_deref()),
    }
}

/// Explains a failure's `reason` code. A code that this release does not know is shown as it is.
pub fn explain_failure(reason: Option<&str>) -> String {
    let reason = reason.unwrap_or_default();
    reason.parse::<Failure>().map_or_else(|_| reason.to_owned(), |failure| format!("{failure} ({reason})"))
}

/// It names no node, since the one that left the transaction in doubt may be lying.
fn in_doubt_advice(id: &Hash) -> String {
    format!(
        "it is in doubt, and may have run or still run even if no node knows it, so do not repeat it; \
         ask a node that you trust with `paxledger tx {id} --rpc URL`, or stop it with `paxledger cancel {id} --key FILE`"
    )
}

/// To append to the message for an expired transaction. Empty unless the chain's time is ahead of this machine's
/// clock, which can make a transaction expire as soon as it is signed.
pub fn expiry_advice(client: &Client) -> String {
    latest_block_time_ms(client).and_then(seconds_ahead).map_or_else(String::new, |seconds| {
        format!(
            "; expiry goes by the chain's time, which is {seconds} s ahead of this machine's clock. \
             Tell the operators; meanwhile `transfer --expires` can name a time later than the chain's"
        )
    })
}
