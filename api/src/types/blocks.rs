//! Blocks, and how a query names one.

use std::fmt;
use std::str::FromStr;

use paxledger_crypto::{Hash, PublicKey, Signature};
use paxledger_ledger::{Epoch, Height};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de};

/// A block's header and certificate. Its transactions are listed separately.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Block {
    /// Its position in the chain. The genesis block is 0.
    pub height: Height,
    /// The hash of its header.
    pub hash: Hash,
    /// The hash of the block before it.
    pub parent: Hash,
    /// The time against which expiries are judged, in RFC 3339.
    pub time: String,
    /// The Merkle root of the ledger's state after this block.
    pub state_root: Hash,
    /// The Merkle root of its transactions and their outcomes.
    pub transactions_root: Hash,
    /// How many transactions it holds, failed ones included.
    pub transaction_count: u32,
    /// How many of them are in its commuting part, which needed no ordering.
    pub commuting_count: u32,
    /// The validators' signatures that make it final. Null for block 0.
    pub certificate: Option<Certificate>,
}

/// A quorum of validators' signatures for a block.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Certificate {
    /// Identifies the validator set that signed, by the first height that it decides.
    pub epoch: Epoch,
    /// The consensus view in which they signed.
    pub view: u64,
    /// One for each validator that signed.
    pub signatures: Vec<ValidatorSignature>,
}

/// One validator's part of a block's certificate.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct ValidatorSignature {
    /// The validator's name in that set.
    pub name: String,
    /// The key that verifies the signature.
    pub key: PublicKey,
    /// An Ed25519 signature of the validator's vote.
    pub signature: Signature,
}

/// Names a block in a query. It parses from a height, a hash or `latest`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BlockId {
    /// The block at this height.
    Height(Height),
    /// The block with this hash.
    Hash(Hash),
    /// The answering node's last block.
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
