//! Postings and statements.

use std::fmt;
use std::str::FromStr;

use paxledger_crypto::Hash;
use paxledger_ledger::{BaseUnits, Height, PostingKind};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Party;
use super::full::part;

/// A posting's place in the chain, written as `BLOCK-INDEX`. It is the same on every node, and sorts in the order of execution.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(into = "String", try_from = "String")]
#[schemars(with = "String")]
#[non_exhaustive]
pub struct PostingId {
    /// The block that has made it.
    pub block: Height,
    /// Its index among that block's postings, from 0.
    pub index: u32,
}

impl PostingId {
    /// It checks nothing.
    pub fn new(block: Height, index: u32) -> Self {
        Self { block, index }
    }

    /// No posting has this id. As a cursor, it stands for the end of a block.
    pub fn end_of(block: Height) -> Self {
        Self { block, index: u32::MAX }
    }
}

impl fmt::Display for PostingId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.block, self.index)
    }
}

impl FromStr for PostingId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = |(block, index): (&str, &str)| Some(Self::new(block.parse().ok()?, index.parse().ok()?));
        text.split_once('-').and_then(read).ok_or("it must be the id of a posting, such as 12-0")
    }
}

impl From<PostingId> for String {
    fn from(id: PostingId) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for PostingId {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

/// One change to what one account has of one asset.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Posting {
    /// Pass it as `cursor` to go on after this row.
    pub id: PostingId,
    /// Why the balance has changed.
    pub kind: PostingKind,
    /// The account whose balance it is, with its present name.
    pub account: Party,
    /// The account on the other side. Null for an opening balance, a burn, and a net swap of more than two accounts.
    pub counterparty: Option<Party>,
    /// The asset's code.
    pub asset: String,
    /// The change to available and held together, in base units, with a minus sign for a loss.
    pub change: String,
    /// Available and held together afterwards, in base units.
    pub balance: BaseUnits,
    /// The change to what is held, in base units, with a minus sign if that falls.
    pub held_change: String,
    /// The height of its block.
    pub block: Height,
    /// That block's time, in RFC 3339.
    pub time: String,
    /// The id of its transaction. Null for an opening balance and for a lapse.
    pub transaction: Option<Hash>,
    /// The id of the hold that it places, draws on or closes. Null for any other kind.
    pub hold: Option<Hash>,
    /// The hold's memo if that has one. Otherwise, and in a seizure, the transaction's.
    pub memo: String,
    /// Chosen as the memo is.
    pub reference: Option<String>,
}

impl Posting {
    /// For a server of the API: a posting that changes nothing. Set the other fields afterwards.
    pub fn new(id: PostingId, kind: PostingKind, account: Party, asset: String, time: String) -> Self {
        Self {
            id,
            kind,
            account,
            counterparty: None,
            asset,
            change: "0".into(),
            balance: BaseUnits(0),
            held_change: "0".into(),
            block: id.block,
            time,
            transaction: None,
            hold: None,
            memo: String::new(),
            reference: None,
        }
    }
}

part! {
    /// An account's balance at one end of a period.
    PeriodEnd {
        /// The last block that the balance includes.
        block: Height,
        /// When the period begins or ends, in RFC 3339.
        time: String,
        /// Available and held together, in base units.
        balance: BaseUnits,
    }
}

part! {
    /// A complete period of one account in one asset. Its rows are the postings after block `opening.block`, up to block
    /// `closing.block`, and add up to the difference between the two balances.
    Statement {
        /// The ledger's name.
        chain_id: String,
        /// Identifies the ledger.
        genesis_hash: Hash,
        /// With its present name.
        account: Party,
        /// The asset's code.
        asset: String,
        /// The asset's number of decimal places.
        decimals: u8,
        /// The period includes this time.
        opening: PeriodEnd,
        /// The period ends just before this time.
        closing: PeriodEnd,
    }
}
