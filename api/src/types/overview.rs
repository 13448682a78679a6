//! Searches, holders and statistics.

use paxledger_crypto::PublicKey;
use paxledger_ledger::BaseUnits;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The result of a search.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Matches {
    /// Everything that the text names. Empty if it names nothing.
    pub items: Vec<Match>,
}

/// One thing that a search has found.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Match {
    /// Says what `id` is, and so which query gives the details.
    pub kind: MatchKind,
    /// A block's height, a transaction's id, an account's key, an asset's code, a digest or a validator's name.
    pub id: String,
}

/// What a search has found.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MatchKind {
    /// `id` is a block's height.
    Block,
    /// `id` is a transaction's id.
    Transaction,
    /// `id` is an account's key.
    Account,
    /// `id` is an asset's code.
    Asset,
    /// `id` is a digest that has been anchored.
    Anchor,
    /// `id` is a validator's name.
    Validator,
    /// A value that a later release has added.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

/// One account's holding of one asset.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Holder {
    /// The account's key.
    pub key: PublicKey,
    /// The account's name. Null if it has none.
    pub name: Option<String>,
    /// What it can spend, in base units.
    pub balance: BaseUnits,
    /// What its open holds have set aside, in base units. This is not part of `balance`.
    pub held: BaseUnits,
    /// Whether the account is frozen for this asset.
    pub frozen: bool,
}

/// Recent throughput and latency, as the answering node saw them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Stats {
    /// The last 300 whole seconds, oldest first.
    pub seconds: Vec<Second>,
    /// How many accounts the ledger has.
    pub accounts: usize,
}

/// One second, as the answering node saw it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Second {
    /// When it began, in Unix milliseconds.
    pub time_ms: u64,
    /// How many transactions succeeded or failed in it.
    pub transactions: u64,
    /// How many of them took the fast path.
    pub fast: u64,
    /// The median time from this node first holding a transaction until it was final. Null if none became final.
    pub finality_p50_ms: Option<f64>,
    /// The 99th percentile of the same time.
    pub finality_p99_ms: Option<f64>,
}
