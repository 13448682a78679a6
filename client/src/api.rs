//! What the API sends. Later releases add fields, and readers pass over those that they do not know.
//!
//! A value that this release does not know reads as `Unknown`, and a receipt's transaction with any unknown part as `None`.
//! A proof or a proposal with one is an error, since nobody should trust or approve it unread. [`ReceiptStatus`] gains no value.
//!
//! The structs here gain fields too. Most can be built from outside only because the node does so:
//! read their fields, match them with `..`, and get one for a test from JSON.

mod governance;
mod overview;
mod payments;

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use paxledger_crypto::{Hash, PublicKey, Signature};
use paxledger_ledger::{
    BaseUnits, Epoch, Found, Height, Outcome, Signers, Standing, TransactionJson, Verdict,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de};

pub use self::governance::{
    Evidence, Governance, Member, NextRules, NextValidators, Parameters, Proposal, ProposalStatus, Validators,
};
pub use self::overview::{Holder, Match, MatchKind, Matches, Second, Stats};
pub use self::payments::{Anchor, Hold, HoldStatus, Swap, SwapStatus};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Status {
    pub chain_id: String,
    pub genesis_hash: Hash,
    pub height: Height,
    pub block_hash: Hash,
    pub state_root: Hash,
    /// `None` if the ledger does not list this node's key.
    pub name: Option<String>,
    pub role: Role,
    /// The first height of the validator set that decides the next block.
    pub epoch: Epoch,
    pub view: u64,
    pub leader: String,
    pub peers: usize,
    pub ready: bool,
    /// In words, for an operator.
    pub not_ready_because: Option<String>,
    /// Of its release.
    pub version: String,
    /// The newest version of the protocol between nodes that it speaks.
    pub protocol_version: u32,
    /// The version of the rules of execution that the next block runs by.
    pub rules_version: u32,
    /// The newest version of the rules that its release knows.
    pub newest_rules_version: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    Validator,
    Observer,
    Unlisted,
    /// A value of a later release.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Receipt {
    pub id: Hash,
    pub status: ReceiptStatus,
    pub reason: Option<String>,
    pub path: Option<Path>,
    pub block: Option<Height>,
    /// Present in the answer to a query, and absent in the answer to a submission.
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
}

/// An action of a later release must not cost an old reader the whole page.
fn readable<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<TransactionJson>, D::Error> {
    Ok(serde_json::from_value(serde_json::Value::deserialize(deserializer)?).ok())
}

/// Tells null from a field that is left out.
fn present<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Option<String>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ReceiptStatus {
    Pending,
    Succeeded,
    Failed,
    Superseded,
    Expired,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Path {
    Fast,
    Classic,
    Universal,
    /// A value of a later release.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

impl Receipt {
    pub fn of(Found { transaction, standing }: &Found) -> Self {
        let path = |commuting| match commuting {
            _ if transaction.is_universal() => Some(Path::Universal),
            true => Some(Path::Fast),
            false => Some(Path::Classic),
        };
        let (status, failure, path, block) = match *standing {
            Standing::Pending => (ReceiptStatus::Pending, None, None, None),
            Standing::Learned => (ReceiptStatus::Succeeded, None, path(true), None),
            Standing::LeftOut(Verdict::Superseded) => (ReceiptStatus::Superseded, None, None, None),
            Standing::LeftOut(Verdict::Expired) => (ReceiptStatus::Expired, None, None, None),
            Standing::Stored { height, commuting, outcome } => {
                let path = path(commuting);
                match outcome {
                    Outcome::Succeeded => (ReceiptStatus::Succeeded, None, path, Some(height)),
                    Outcome::Failed(failure) => (ReceiptStatus::Failed, Some(failure), path, Some(height)),
                }
            }
        };
        Self {
            id: transaction.id(),
            status,
            reason: failure.map(|failure| failure.reason().to_owned()),
            path,
            block,
            transaction: None,
            time: None,
            names: None,
            changes: None,
        }
    }
}

/// How long a call holds back its answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Wait {
    None,
    Final,
    /// Until a block stores the transaction, or it is known that none will.
    Block,
}

impl Wait {
    pub fn is_over(self, standing: Standing) -> bool {
        !matches!(
            (self, standing),
            (Self::Final | Self::Block, Standing::Pending) | (Self::Block, Standing::Learned)
        )
    }
}

/// One item of the answer to a batch of submissions.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Submitted {
    Receipt(Box<Receipt>),
    Refused(ErrorBody),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Account {
    pub key: PublicKey,
    pub name: Option<String>,
    pub next_nonce: u64,
    /// What it can spend.
    pub balances: BTreeMap<String, BaseUnits>,
    /// What its open holds have set aside, on top of `balances`.
    pub held: BTreeMap<String, BaseUnits>,
    /// The assets for which it is frozen.
    pub frozen: Vec<String>,
    /// `None` unless it is a joint account.
    pub signers: Option<Signers>,
}

/// An account or a node, where an answer names one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Party {
    pub key: PublicKey,
    pub name: Option<String>,
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => name.fmt(f),
            None => self.key.fmt(f),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Asset {
    pub code: String,
    pub decimals: u8,
    pub issuer: Option<PublicKey>,
    pub supply: BaseUnits,
    pub frozen_accounts: u64,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Block {
    pub height: Height,
    pub hash: Hash,
    pub parent: Hash,
    /// RFC 3339.
    pub time: String,
    pub state_root: Hash,
    pub transactions_root: Hash,
    pub transaction_count: u32,
    pub commuting_count: u32,
    /// `None` for block 0.
    pub certificate: Option<Certificate>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Certificate {
    pub epoch: Epoch,
    pub view: u64,
    pub signatures: Vec<ValidatorSignature>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct ValidatorSignature {
    pub name: String,
    pub key: PublicKey,
    pub signature: Signature,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BlockId {
    Height(Height),
    Hash(Hash),
    Latest,
}

impl FromStr for BlockId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match (text.parse(), text.parse()) {
            _ if text == "latest" => Ok(Self::Latest),
            (Ok(hash), _) => Ok(Self::Hash(hash)),
            (_, Ok(height)) => Ok(Self::Height(height)),
            _ => Err("a block is named by its height, its hash of 64 hex digits, or \"latest\""),
        }
    }
}

impl Serialize for BlockId {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// A height may come as a number or as a string.
impl<'de> Deserialize<'de> for BlockId {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(
            untagged,
            expecting = "a block is named by its height, its hash of 64 hex digits, or \"latest\""
        )]
        enum Given {
            Number(Height),
            Text(String),
        }
        match Given::deserialize(deserializer)? {
            Given::Number(height) => Ok(Self::Height(height)),
            Given::Text(text) => text.trim().parse().map_err(de::Error::custom),
        }
    }
}

impl JsonSchema for BlockId {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "BlockId".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({
            "description": "A block's height, its hash, or \"latest\".",
            "anyOf": [
                { "type": "integer", "format": "uint64", "minimum": 0 },
                { "type": "string", "pattern": "^(latest|[0-9]{1,19}|(0[xX])?[0-9a-fA-F]{64})$" },
            ],
        })
    }
}

impl fmt::Display for BlockId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Height(height) => height.fmt(f),
            Self::Hash(hash) => hash.fmt(f),
            Self::Latest => f.write_str("latest"),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "{T}Page")]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The `cursor` of the next page.
    pub next: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct ErrorBody {
    pub error: ApiError,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema, thiserror::Error)]
#[error("{message} ({reason})")]
#[non_exhaustive]
pub struct ApiError {
    pub reason: String,
    pub message: String,
    pub retryable: bool,
}

impl ApiError {
    pub fn new(reason: impl Into<String>, message: impl Into<String>, retryable: bool) -> Self {
        Self { reason: reason.into(), message: message.into(), retryable }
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
