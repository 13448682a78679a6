//! Holds, swaps and anchors.

use paxledger_crypto::Hash;
use paxledger_ledger::{BaseUnits, Height};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::accounts::Party;

/// An amount that a payer has set aside for a payee to capture, as in a card authorisation.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Hold {
    /// The id of the transaction that placed it.
    pub id: Hash,
    /// The payer, who cannot spend the amount while the hold is open.
    pub from: Party,
    /// The payee.
    pub to: Party,
    /// The asset's code.
    pub asset: String,
    /// What was set aside, in base units.
    pub amount: BaseUnits,
    /// When the amount goes back to the payer if the hold is still open, in Unix milliseconds.
    pub lapses_at: u64,
    /// Every status but `open` is final.
    pub status: HoldStatus,
    /// What all captures have paid, in base units, which may be less than `amount`. Null if there has been none.
    pub captured: Option<BaseUnits>,
}

/// How far a hold has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum HoldStatus {
    /// The amount is still set aside.
    Open,
    /// The payee has been paid all or part of it, and the rest has gone back to the payer.
    Captured,
    /// The payee has given it up, and the amount has gone back to the payer.
    Released,
    /// Its time ran out, and the amount has gone back to the payer.
    Lapsed,
    /// The asset's issuer has seized all that was left of it.
    Seized,
    /// A value that a later release has added.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

/// The record of an atomic exchange that has run, or has been called off.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Swap {
    /// The hash that identifies its terms.
    pub id: Hash,
    /// Either status is final.
    pub status: SwapStatus,
    /// The account that sent the swap, or that backed out of it.
    pub by: Party,
    /// The height of the block in which that happened.
    pub block: Height,
    /// When its terms lapse and this record is dropped, in Unix milliseconds.
    pub lapses_at: u64,
}

/// How a swap has ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SwapStatus {
    /// All of its legs have been paid.
    Executed,
    /// A party has called it off, so none of its legs will be paid.
    BackedOut,
    /// A value that a later release has added.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

/// A record that an account knew a digest, such as a document's hash, at a certain time.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Anchor {
    /// The id of its transaction.
    pub id: Hash,
    /// The account that anchored the digest.
    pub sender: Party,
    /// The transaction's memo. Empty if it has none.
    pub memo: String,
    /// The height of the block that holds it. Null while it is final but in no block yet.
    pub block: Option<Height>,
    /// That block's time, in RFC 3339. Null while it has no block.
    pub time: Option<String>,
}
