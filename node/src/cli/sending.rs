//! Signing a transaction, sending it and reporting its outcome, for every command that does.

use std::cell::OnceCell;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use paxledger_client::api::{Receipt, ReceiptStatus, Wait};
use paxledger_client::{Client, ClientError, Draft, Wallet};
use paxledger_crypto::{Hash, SecretKey, Signer};
use paxledger_ledger::{Action, Failure};

use super::WrongCall;
use super::outbox::Outbox;
use super::output::Fields;
use super::target::Target;
use super::words::{Words, receipt_fields};
use crate::files::read_key;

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
    /// At most 256 bytes, which everyone on the ledger can read
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true,
        allow_hyphen_values = true
    )]
    pub memo: String,
    #[command(flatten)]
    patience: Patience,
    #[command(flatten)]
    pub target: Target,
}

#[derive(clap::Args)]
pub struct Patience {
    /// How long to wait for an outcome
    #[arg(long, value_name = "MS", default_value_t = 10_000)]
    timeout_ms: u32,
}

pub struct Session<'a> {
    pub key: SecretKey,
    pub genesis: Hash,
    pub words: Words,
    pub options: &'a Options,
    key_file: PathBuf,
    /// Opened on first use, since a key that only signs an order needs no account.
    wallet: OnceCell<(Wallet, Outbox)>,
    /// Calls with one key file take turns, so that they do not fight over a nonce or the outbox.
    _turn: Option<File>,
}

pub struct Sent {
    pub receipt: Receipt,
    took: Duration,
}

impl Patience {
    pub fn client(&self, target: &Target) -> Result<Client> {
        Ok(target.client()?.with_timeout(Duration::from_millis(self.timeout_ms.into())))
    }
}

impl Sender {
    pub fn open(&self) -> Result<Session<'_>> {
        self.options.open(self.key.clone())
    }
}

impl Options {
    pub fn open(&self, key_file: PathBuf) -> Result<Session<'_>> {
        let (key, _turn) = (read_key(&key_file)?, take_turn(&key_file));
        let client = self.patience.client(&self.target)?;
        Ok(Session {
            key,
            genesis: client.status()?.genesis_hash,
            words: Words::of(client)?,
            options: self,
            key_file,
            wallet: OnceCell::new(),
            _turn,
        })
    }

    pub fn draft(&self, action: &Action) -> Draft {
        Draft::new(action.clone()).with_memo(&self.memo)
    }
}

fn take_turn(key_file: &Path) -> Option<File> {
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
        let wallet = Wallet::open(self.words.client.clone(), self.key.clone());
        let wallet = wallet.with_context(|| self.cannot_send())?;
        let outbox = Outbox::open(&self.key_file, &wallet)?;
        Ok(&self.wallet.get_or_init(|| (wallet, outbox)).0)
    }

    fn cannot_send(&self) -> String {
        format!("{} cannot send", self.key_file.display())
    }

    /// As the ledger has it, whatever still waits.
    pub fn next_nonce(&self) -> Result<u64> {
        let account = self.words.client.account(&self.key.public_key().to_string());
        Ok(account.with_context(|| self.cannot_send())?.next_nonce)
    }

    /// Sends it under the sender's next free nonce, and prints the outcome.
    pub fn run(&self, action: &Action) -> Result<()> {
        self.report(&self.send(action)?, Vec::new())
    }

    pub fn send(&self, action: &Action) -> Result<Sent> {
        self.send_draft(&self.options.draft(action), None)
    }

    pub fn send_at(&self, nonce: u64, action: &Action) -> Result<Sent> {
        self.send_draft(&self.options.draft(action), Some(nonce))
    }

    pub fn send_draft(&self, draft: &Draft, nonce: Option<u64>) -> Result<Sent> {
        let (wallet, client, started) = (self.wallet()?, &self.words.client, Instant::now());
        let result = match nonce {
            None => wallet.send(draft),
            // Not by the wallet, which would cancel the nonces that the caller has skipped on purpose.
            Some(nonce) => draft.sign(&self.genesis, nonce, &self.key).and_then(|transaction| {
                let result = client.deliver(&transaction, Wait::Final);
                if is_open(&result) {
                    drop(wallet.adopt(transaction));
                }
                result
            }),
        };
        Ok(Sent { receipt: result.map_err(|cause| explain(cause, client))?, took: started.elapsed() })
    }

    /// Prints the receipt, with `on_success` if it is one. Any other outcome is an error.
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
        require_success(receipt, &self.words.client)
    }
}

/// Whether the transaction may still run.
pub fn is_open(result: &Result<Receipt, ClientError>) -> bool {
    matches!(result, Ok(Receipt { status: ReceiptStatus::Pending, .. }) | Err(ClientError::InDoubt { .. }))
}

pub fn explain(cause: ClientError, client: &Client) -> anyhow::Error {
    match cause {
        ClientError::InDoubt { id, cause } => anyhow!("{cause}; {}", look_first(&id, client)),
        ClientError::Malformed(cause) => WrongCall(cause.to_string()).into(),
        other => other.into(),
    }
}

pub fn require_success(receipt: &Receipt, client: &Client) -> Result<()> {
    match receipt.status {
        ReceiptStatus::Succeeded => Ok(()),
        ReceiptStatus::Pending => bail!("it has no outcome yet; {}", look_first(&receipt.id, client)),
        _ => bail!("it failed, and nothing was paid or changed: {}", why_it_failed(receipt)),
    }
}

pub fn why_it_failed(receipt: &Receipt) -> String {
    let reason = receipt.reason.as_deref().unwrap_or_default();
    match (receipt.status, reason.parse::<Failure>()) {
        (ReceiptStatus::Superseded, _) => "another transaction has taken its nonce (superseded)".to_owned(),
        (ReceiptStatus::Expired, _) => "it has expired".to_owned(),
        (_, Ok(failure)) => format!("{failure} ({reason})"),
        (_, Err(_)) => reason.to_owned(),
    }
}

fn look_first(id: &Hash, client: &Client) -> String {
    format!(
        "it may still run, even if no node knows it yet, so do not repeat it; look with `paxledger tx {id} --rpc {}`, \
         or stop it with `paxledger cancel {id}`",
        client.url()
    )
}
