//! Signing a transaction, sending it and reporting its outcome, for every command that does.

use std::fs::File;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use paxledger_client::ClientError;
use paxledger_client::api::{Receipt, ReceiptStatus, Wait};
use paxledger_crypto::{Hash, SecretKey, Signer};
use paxledger_ledger::{Action, Failure, Intent};

use super::WrongCall;
use super::output::Fields;
use super::target::Target;
use super::words::{Words, receipt_fields};
use crate::files::read_key;
use crate::random;

/// How often a transaction is signed again after another one has taken its nonce.
const MAX_ATTEMPTS: usize = 20;
const MONTH_MS: u64 = 30 * 24 * 3_600_000;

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
    /// How long to wait for the outcome
    #[arg(long, value_name = "MS", default_value_t = 10_000)]
    timeout_ms: u32,
    #[command(flatten)]
    pub target: Target,
}

pub struct Session<'a> {
    pub key: SecretKey,
    pub genesis: Hash,
    pub words: Words,
    pub options: &'a Options,
    key_file: PathBuf,
    /// Calls with one key take turns, so that they do not fight over a nonce.
    _turn: Option<File>,
}

pub struct Sent {
    pub receipt: Receipt,
    took: Duration,
}

impl Sender {
    pub fn open(&self) -> Result<Session<'_>> {
        self.options.open(self.key.clone())
    }
}

impl Options {
    pub fn open(&self, key_file: PathBuf) -> Result<Session<'_>> {
        let key = read_key(&key_file)?;
        let _turn = File::open(&key_file).and_then(|file| file.lock().map(|()| file)).ok();
        let client = self.target.client()?.with_timeout(Duration::from_millis(self.timeout_ms.into()));
        Ok(Session {
            key,
            genesis: client.status()?.genesis_hash,
            words: Words::of(client)?,
            options: self,
            key_file,
            _turn,
        })
    }
}

impl Session<'_> {
    pub fn next_nonce(&self) -> Result<u64> {
        let account = self.words.client.account(&self.key.public_key().to_string());
        Ok(account.with_context(|| format!("{} cannot send", self.key_file.display()))?.next_nonce)
    }

    /// Sends it under the sender's next nonce, and prints the outcome.
    pub fn run(&self, action: &Action) -> Result<()> {
        self.report(&self.send(action)?, Vec::new())
    }

    pub fn send(&self, action: &Action) -> Result<Sent> {
        for _ in 0..MAX_ATTEMPTS {
            let sent = self.send_at(self.next_nonce()?, action)?;
            if sent.receipt.status != ReceiptStatus::Superseded {
                return Ok(sent);
            }
        }
        bail!("other transactions of this sender took its nonce {MAX_ATTEMPTS} times; nothing was done")
    }

    pub fn send_at(&self, nonce: u64, action: &Action) -> Result<Sent> {
        let expires_at = if action.is_universal() { 0 } else { distant_expiry()? };
        let memo = self.options.memo.clone();
        let intent =
            Intent { sender: self.key.public_key(), nonce, expires_at, memo, action: action.clone() };
        let transaction =
            intent.sign(&self.genesis, &self.key).map_err(|cause| WrongCall(cause.to_string()))?;
        let started = Instant::now();
        let receipt = self.words.client.submit(&transaction, Wait::Final).map_err(|cause| match cause {
            ClientError::Refused(refusal) if !refusal.retryable => anyhow!(refusal),
            _ => anyhow!("{cause}; {}", self.look_first(&transaction.id())),
        })?;
        Ok(Sent { receipt, took: started.elapsed() })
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
        let reason = receipt.reason.as_deref().unwrap_or_default();
        let cause = match (receipt.status, reason.parse::<Failure>()) {
            (ReceiptStatus::Succeeded, _) => return Ok(()),
            (ReceiptStatus::Pending, _) => bail!("it has no outcome yet; {}", self.look_first(&receipt.id)),
            (ReceiptStatus::Superseded, _) => {
                "another transaction has taken its nonce (superseded)".to_owned()
            }
            (ReceiptStatus::Expired, _) => "it has expired".to_owned(),
            (ReceiptStatus::Failed, Ok(failure)) => format!("{failure} ({reason})"),
            (ReceiptStatus::Failed, Err(_)) => reason.to_owned(),
        };
        bail!("it failed, and nothing was paid or changed: {cause}")
    }

    fn look_first(&self, id: &Hash) -> String {
        format!(
            "it may still run, so look before you send it again: paxledger tx {id} --rpc {}",
            self.words.client.url()
        )
    }
}

/// In 30 to 60 days. It makes each call's transaction its own: with a nonce from a node that lags,
/// a second payment like the first would have the first one's id, and pass for paid.
fn distant_expiry() -> Result<u64> {
    Ok(u64::try_from(jiff::Timestamp::now().as_millisecond())? + MONTH_MS + random::number()? % MONTH_MS)
}
