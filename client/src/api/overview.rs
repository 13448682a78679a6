//! Searches, holders and statistics.

use paxledger_crypto::PublicKey;
use paxledger_ledger::BaseUnits;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Matches {
    pub items: Vec<Match>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Match {
    pub kind: MatchKind,
    /// A block's height, a transaction's id, an account's key, an asset's code, a digest or a validator's name.
    pub id: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MatchKind {
    Block,
    Transaction,
    Account,
    Asset,
    Anchor,
    Validator,
    /// A value of a later release.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

/// An account's share of one asset.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Holder {
    pub key: PublicKey,
    pub name: Option<String>,
    /// What it can spend.
    pub balance: BaseUnits,
    pub held: BaseUnits,
    pub frozen: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Stats {
    /// The last 300 whole seconds, oldest first.
    pub seconds: Vec<Second>,
    pub accounts: usize,
}

/// One second, as the answering node saw it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Second {
    /// When it began, in Unix milliseconds.
    pub time_ms: u64,
    /// How many succeeded or failed.
    pub transactions: u64,
    /// How many of them took the fast path.
    pub fast: u64,
    /// From the node's first holding a transaction until it was final. Null if there was none.
    pub finality_p50_ms: Option<f64>,
    pub finality_p99_ms: Option<f64>,
}
