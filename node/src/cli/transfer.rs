//! `transfer`.

use std::fs::File;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use paxledger_client::api::{ReceiptStatus, Wait};
use paxledger_client::{Client, ClientError};
use paxledger_crypto::Signer;
use paxledger_ledger::{Action, Intent, Leg, parse_amount};

use super::WrongCall;
use super::output::{print_fields, print_json};
use super::query::{Target, receipt_fields};
use crate::files::read_key;

/// How often a transfer is signed again after another one has taken its nonce.
const MAX_ATTEMPTS: usize = 20;
const MONTH_MS: u64 = 30 * 24 * 3_600_000;

#[derive(clap::Args)]
pub struct Args {
    /// The sender's key file
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The recipient's name or public key
    #[arg(long, value_name = "ACCOUNT")]
    to: String,
    /// With the asset's decimals, such as 10.50
    #[arg(long, allow_negative_numbers = true)]
    amount: String,
    /// The asset's code, such as USD
    #[arg(long)]
    asset: String,
    /// At most 256 bytes, which everyone on the ledger can read
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true,
        allow_hyphen_values = true
    )]
    memo: String,
    /// How long to wait for the outcome
    #[arg(long, value_name = "MS", default_value_t = 10_000)]
    timeout_ms: u32,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: &Args) -> Result<()> {
    let key = read_key(&args.key)?;
    // Calls with one key take turns, so that they do not fight over a nonce.
    let _turn = File::open(&args.key).and_then(|file| file.lock().map(|()| file)).ok();
    let client = args.target.client()?.with_timeout(Duration::from_millis(args.timeout_ms.into()));
    let genesis = client.status()?.genesis_hash;
    let leg = leg(args, &client)?;
    let sender = key.public_key();
    for _ in 0..MAX_ATTEMPTS {
        let account = client
            .account(&sender.to_string())
            .with_context(|| format!("{} cannot send", args.key.display()))?;
        let action = Action::Transfer(vec![leg.clone()]);
        let intent = Intent {
            sender,
            nonce: account.next_nonce,
            expires_at: distant_expiry()?,
            memo: args.memo.clone(),
            action,
        };
        let transaction = intent.sign(&genesis, &key).map_err(|cause| WrongCall(cause.to_string()))?;
        let look_first = format!(
            "it may still be paid, so look before you send it again: paxledger tx {} --rpc {}",
            transaction.id(),
            client.url()
        );
        let sent = Instant::now();
        let receipt = client.submit(&transaction, Wait::Final).map_err(|cause| match cause {
            ClientError::Refused(refusal) if !refusal.retryable => anyhow!(refusal),
            _ => anyhow!("{cause}; {look_first}"),
        })?;
        if receipt.status == ReceiptStatus::Superseded {
            continue;
        }
        let took = (receipt.status != ReceiptStatus::Pending)
            .then(|| ("final in", format!("{:.1?}", sent.elapsed())));
        if args.target.json {
            print_json(&receipt)?;
        } else {
            print_fields(&receipt_fields(&receipt).into_iter().chain(took).collect::<Vec<_>>())?;
        }
        return match receipt.status {
            ReceiptStatus::Succeeded => Ok(()),
            ReceiptStatus::Pending => bail!("the transfer has no outcome yet; {look_first}"),
            _ => bail!(
                "the transfer failed, and nothing was paid: {}",
                receipt.reason.as_deref().unwrap_or("expired")
            ),
        };
    }
    bail!("other transactions of this sender took its nonce {MAX_ATTEMPTS} times; nothing was paid")
}

/// In 30 to 60 days. It makes each call's transaction its own: with a nonce from a node that lags,
/// a second payment like the first would have the first one's id, and pass for paid.
fn distant_expiry() -> Result<u64> {
    let chance = getrandom::u64().map_err(|cause| anyhow!("the system gave no random bytes: {cause}"))?;
    Ok(u64::try_from(jiff::Timestamp::now().as_millisecond())? + MONTH_MS + chance % MONTH_MS)
}

fn leg(args: &Args, client: &Client) -> Result<Leg> {
    let assets = client.assets()?;
    let Some(asset) = assets.iter().find(|asset| asset.code == args.asset) else {
        let codes: Vec<_> = assets.iter().map(|asset| asset.code.as_str()).collect();
        bail!("the ledger has no asset {:?} (unknown_asset); it has: {}", args.asset, codes.join(", "));
    };
    let wrong = |cause: &dyn std::fmt::Display| WrongCall(format!("--amount {:?}: {cause}", args.amount));
    let amount = parse_amount(&args.amount, asset.decimals).map_err(|cause| wrong(&cause))?;
    if amount == 0 {
        bail!(wrong(&"it must be above zero"));
    }
    let to = client.account(&args.to).context("cannot find the recipient")?.key;
    Ok(Leg { to, asset: asset.code.clone(), amount })
}
