//! What has become of a transaction, and how long to wait for that.

use std::collections::BTreeMap;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{
    Height, LeftOutReason, Outcome, TransactionJson, TransactionStatus, TransactionWithStatus,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::{ApiError, ErrorBody};

/// What has become of a transaction, as one node reports it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Receipt {
    /// The transaction's id.
    pub id: Hash,
    /// Every status but `pending` is final.
    pub status: ReceiptStatus,
    /// Why it has failed, such as `insufficient_funds`, or `waiting_for_nonce` if it is pending behind a gap in its
    /// sender's nonces. Otherwise null.
    pub reason: Option<String>,
    /// How consensus decided it. Null unless it has succeeded or failed.
    pub path: Option<Path>,
    /// The height of the block that holds it. Null until a block does, which can be after it has succeeded.
    pub block: Option<Height>,
    /// The transaction as it was signed. Present in the answer to a query, and absent in the answer to a submission.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "readable")]
    pub transaction: Option<TransactionJson>,
    /// In the answer to a query: its block's time in RFC 3339, or null while it has no block.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "present")]
    pub time: Option<Option<String>>,
    /// In the answer to a query: the name of each named account that the transaction mentions, by key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<BTreeMap<String, String>>")]
    pub names: Option<BTreeMap<PublicKey, String>>,
    /// In an account's history: what it did to that account's total of available and held, by asset code.
    /// Base units, with a minus sign for a loss. An asset whose total it left alone is left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub changes: Option<BTreeMap<String, String>>,
    /// In a stream of final receipts: the `changes` of each followed account that it concerns, by key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<BTreeMap<String, BTreeMap<String, String>>>")]
    pub accounts: Option<BTreeMap<PublicKey, BTreeMap<String, String>>>,
}

/// Reads a transaction with an unknown action as `None`, so that it does not make the whole page unreadable.
fn readable<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<TransactionJson>, D::Error> {
    Ok(serde_json::from_value(serde_json::Value::deserialize(deserializer)?).ok())
}

/// Tells null from a field that is left out.
fn present<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Option<String>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

/// How far a transaction has come. Later releases add no value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ReceiptStatus {
    /// It is on this node's disk and has no outcome yet. It may still run.
    Pending,
    /// It has run, and taken effect.
    Succeeded,
    /// It has run and used its nonce, with no other effect.
    Failed,
    /// Another transaction has taken its nonce, so it will never run.
    Superseded,
    /// A block's time reached its `expires_at` first, so it will never run. It has not used its nonce.
    Expired,
}

/// The way in which consensus decided a transaction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Path {
    /// It commutes with the other transactions of its block, so it needed no ordering by the leader.
    Fast,
    /// The leader ordered it in a block.
    Classic,
    /// It is an anchor or evidence, which conflicts with nothing and uses no nonce.
    Universal,
    /// A value that a later release has added.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

impl Receipt {
    /// A receipt with only an id and a status. Set the other fields afterwards.
    pub fn new(id: Hash, status: ReceiptStatus) -> Self {
        Self {
            id,
            status,
            reason: None,
            path: None,
            block: None,
            transaction: None,
            time: None,
            names: None,
            changes: None,
            accounts: None,
        }
    }

    /// The receipt of a transaction that a node has looked up, without the fields that only a query's answer has.
    pub fn of(TransactionWithStatus { transaction, standing }: &TransactionWithStatus) -> Self {
        let path = |commuting| match commuting {
            _ if transaction.is_universal() => Some(Path::Universal),
            true => Some(Path::Fast),
            false => Some(Path::Classic),
        };
        let (status, failure, path, block) = match *standing {
            TransactionStatus::Pending => (ReceiptStatus::Pending, None, None, None),
            TransactionStatus::Learned => (ReceiptStatus::Succeeded, None, path(true), None),
            TransactionStatus::LeftOut(LeftOutReason::Superseded) => {
                (ReceiptStatus::Superseded, None, None, None)
            }
            TransactionStatus::LeftOut(LeftOutReason::Expired) => (ReceiptStatus::Expired, None, None, None),
            TransactionStatus::Stored { height, commuting, outcome } => {
                let path = path(commuting);
                match outcome {
                    Outcome::Succeeded => (ReceiptStatus::Succeeded, None, path, Some(height)),
                    Outcome::Failed(failure) => (ReceiptStatus::Failed, Some(failure), path, Some(height)),
                }
            }
        };
        Self {
            reason: failure.map(|failure| failure.reason().to_owned()),
            path,
            block,
            ..Self::new(transaction.id(), status)
        }
    }
}

/// How long a call holds back its answer. A wait that times out gives the receipt as it stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Wait {
    /// Do not wait for an outcome.
    None,
    /// Until the transaction has a final status.
    Final,
    /// Until a block stores the transaction, or it is known that none will.
    Block,
}

impl Wait {
    /// The value of the `wait` parameter that asks for it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Final => "final",
            Self::Block => "block",
        }
    }

    /// Whether a transaction that has come this far needs no more waiting for.
    pub fn is_over(self, standing: TransactionStatus) -> bool {
        !matches!(
            (self, standing),
            (Self::Final | Self::Block, TransactionStatus::Pending)
                | (Self::Block, TransactionStatus::Learned)
        )
    }
}

/// The result for one transaction of a batch.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Submitted {
    /// The node has accepted the transaction, or knew it already.
    Receipt(Box<Receipt>),
    /// The node has refused this transaction. The others in the batch are not affected.
    Refused(ErrorBody),
}

impl<E: From<ApiError>> From<Submitted> for Result<Receipt, E> {
    fn from(submitted: Submitted) -> Self {
        match submitted {
            Submitted::Receipt(receipt) => Ok(*receipt),
            Submitted::Refused(body) => Err(body.error.into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_receipt_of_a_later_release_keeps_its_outcome() {
        let receipt = |action| {
            let key = "11".repeat(32);
            let transaction =
                json!({ "sender": key, "nonce": 0, "action": action, "signature": key.repeat(2) });
            let sent =
                json!({ "id": key, "status": "failed", "path": "new", "transaction": transaction, "new": 1 });
            serde_json::from_value::<Receipt>(sent).unwrap()
        };
        assert!(receipt(json!({ "type": "cancel" })).transaction.is_some());
        let Receipt { status, path, transaction, .. } = receipt(json!({ "type": "new" }));
        assert_eq!((status, path, transaction), (ReceiptStatus::Failed, Some(Path::Unknown), None));
    }
}
