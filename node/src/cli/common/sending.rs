//! Signing a transaction, sending it and reporting its outcome, for every command that does.

use std::cell::OnceCell;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use paxledger_client::api::{Receipt, ReceiptStatus, Wait};
use paxledger_client::{Client, ClientError, Draft, Wallet};
use paxledger_crypto::{Hash, SecretKey, Signer};
use paxledger_ledger::{Action, Transaction};

use super::outbox::Outbox;
use super::outcome::{RUN_AGAIN, Sent, explain, may_still_run};
use super::output::Fields;
use super::preconditions::{require_active, require_rules, require_sendable};
use super::reference::{self, Lookup};
use super::resolver::Resolver;
use super::target::{Target, Trust};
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

    /// Sends the action under the sender's next free nonce.
    pub fn send(&self, action: &Action) -> Result<Sent> {
        self.send_draft(&self.options.draft(action), None)
    }

    /// Fails if the draft is malformed, or if the ledger as it stands would refuse it or let it overdraw a customer.
    pub fn check(&self, draft: &Draft) -> Result<()> {
        let (account, client) = (self.wallet()?.account(), &self.resolver.client);
        let action = draft.clone().sent_by(account, account).to_action();
        action.check().map_err(|cause| UsageError(cause.to_string()))?;
        self.require_active()
            .and_then(|()| require_rules(action.first_rules_version(), client))
            .and_then(|()| require_sendable(&action, &account, &self.resolver))
            .context("nothing was sent")
    }

    pub fn require_active(&self) -> Result<()> {
        require_active(&self.key.public_key(), &self.resolver.client).with_context(|| self.cannot_send())
    }

    pub fn send_draft(&self, draft: &Draft, nonce: Option<u64>) -> Result<Sent> {
        let (wallet, resolver) = (self.wallet()?, &self.resolver);
        let look_up = || reference::look_up(draft, wallet.account(), resolver);
        if let Err(obstacle) = self.check(draft) {
            // The first payment may be what has emptied the account, so the reference is looked up only after the funds.
            return match look_up()? {
                Lookup::Used(first) => Ok(Sent::before(first)),
                Lookup::Unused(_) => Err(obstacle),
            };
        }
        let (has_reference, started) = (draft.reference(wallet.account()).is_some(), Instant::now());
        let result = match nonce {
            None => wallet.send(draft),
            Some(nonce) => match look_up()? {
                Lookup::Used(first) => return Ok(Sent::before(first)),
                Lookup::Unused(draft) => match self.deliver(draft, nonce, wallet) {
                    Ok(lost) if matches!(lost.status, ReceiptStatus::Failed | ReceiptStatus::Superseded) => {
                        Ok(if let Lookup::Used(first) = look_up()? { first } else { lost })
                    }
                    result => result,
                },
            },
        };
        // A key is appointed only once, as a reference is used only once.
        let is_repeatable =
            has_reference || matches!(draft.to_action().innermost(), Action::ReplaceKey { .. });
        let receipt = result.map_err(|cause| match cause {
            ClientError::ReferenceConflict(first) => reference::conflict(&first, resolver),
            ClientError::InDoubt { cause, .. } if is_repeatable => anyhow!("{cause}; {RUN_AGAIN}"),
            other => explain(other, &resolver.client),
        })?;
        // Only a receipt that was looked up comes with its transaction.
        let was_looked_up = receipt.status == ReceiptStatus::Succeeded && receipt.transaction.is_some();
        Ok(Sent {
            receipt,
            paid_before: has_reference.then_some(was_looked_up),
            took: Some(started.elapsed()),
        })
    }

    /// This bypasses the wallet, which would cancel the nonces that the caller has skipped on purpose.
    fn deliver(&self, draft: Draft, nonce: u64, wallet: &Wallet) -> Result<Receipt, ClientError> {
        let transaction =
            draft.sent_by(wallet.public_key(), wallet.account()).sign(&self.genesis, nonce, &self.key)?;
        let result = self.resolver.client.deliver(&transaction, Wait::Final);
        if may_still_run(&result) {
            drop(wallet.adopt(transaction));
        }
        result
    }

    /// Prints the receipt, and `on_success` too if the transaction succeeded. Any other outcome is an error.
    pub fn report(&self, sent: &Sent, on_success: Fields) -> Result<()> {
        let on_success = on_success.into_iter().filter(|_| sent.receipt.status == ReceiptStatus::Succeeded);
        self.options.target.show(sent, |sent| sent.fields().into_iter().chain(on_success).collect())?;
        sent.require_success(&self.resolver.client)
    }
}
