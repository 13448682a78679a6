//! Holds, swaps and anchors.

use paxledger_crypto::Hash;
use paxledger_ledger::{BaseUnits, Height};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Party;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Hold {
    pub id: Hash,
    pub from: Party,
    pub to: Party,
    pub asset: String,
    pub amount: BaseUnits,
    /// Unix milliseconds.
    pub lapses_at: u64,
    pub status: HoldStatus,
    /// What a capture has paid.
    pub captured: Option<BaseUnits>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum HoldStatus {
    Open,
    Captured,
    Released,
    Lapsed,
    /// A value of a later release.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Swap {
    pub id: Hash,
    pub status: SwapStatus,
    /// Who sent it, or backed out.
    pub by: Party,
    pub block: Height,
    /// Unix milliseconds.
    pub lapses_at: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SwapStatus {
    Executed,
    BackedOut,
    /// A value of a later release.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Anchor {
    /// Of its transaction.
    pub id: Hash,
    pub sender: Party,
    pub memo: String,
    /// `None` while it is final and in no block yet.
    pub block: Option<Height>,
    /// The block's, in RFC 3339.
    pub time: Option<String>,
}
