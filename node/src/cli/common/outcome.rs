//! What became of a transaction, in words, with advice for one that has failed or is in doubt.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use paxledger_client::api::{Receipt, ReceiptStatus};
use paxledger_client::{Client, ClientError};
use paxledger_crypto::Hash;
use paxledger_ledger::Failure;
use paxledger_runtime::operator::seconds_ahead;
use serde::Serialize;

use super::output::Fields;
use super::resolver::receipt_fields;
use super::target::latest_block_time_ms;
use super::usage_error::UsageError;

/// For a transaction that is in doubt and cannot succeed twice.
pub const RUN_AGAIN: &str = "it is in doubt; run the same command again, which cannot do it twice";

/// A receipt, and how it was got.
#[derive(Serialize)]
pub struct Sent {
    #[serde(flatten)]
    pub receipt: Receipt,
    /// Whether the receipt is that of an earlier use of the reference. `None` if there is no reference.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paid_before: Option<bool>,
    #[serde(skip)]
    pub took: Option<Duration>,
}

impl Sent {
    /// For the first use of a reference, which this command has only repeated.
    pub fn before(receipt: Receipt) -> Self {
        Self { receipt, paid_before: Some(true), took: None }
    }

    pub fn fields(&self) -> Fields {
        let mut fields = receipt_fields(&self.receipt);
        if self.paid_before == Some(true) {
            fields.push(("paid before", "yes, so this call has paid nothing".to_owned()));
        } else if self.receipt.status != ReceiptStatus::Pending {
            fields.extend(self.took.map(|took| ("final in", format!("{took:.1?}"))));
        }
        fields
    }

    pub fn require_success(&self, client: &Client) -> Result<()> {
        if self.paid_before.is_some() && self.receipt.status == ReceiptStatus::Pending {
            bail!("it has no outcome yet; {RUN_AGAIN}");
        }
        require_success(&self.receipt, client)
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
