//! A node's report on itself.

use paxledger_crypto::Hash;
use paxledger_ledger::{Epoch, Height};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// One node's view of the ledger, and of itself. [`FullStatus`] has more.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Status {
    /// The ledger's name, from its genesis file.
    pub chain_id: String,
    /// Identifies the ledger. Every signature covers it.
    pub genesis_hash: Hash,
    /// The height of this node's last block.
    pub height: Height,
    /// The hash of that block.
    pub block_hash: Hash,
    /// The Merkle root of the ledger's state after that block.
    pub state_root: Hash,
    /// This node's name. Null if the ledger does not list its key.
    pub name: Option<String>,
    /// What the ledger lists this node as.
    pub role: Role,
    /// The first height of the validator set that decides the next block.
    pub epoch: Epoch,
    /// The consensus view, which goes up each time the leader is replaced.
    pub view: u64,
    /// The name of the validator that leads this view.
    pub leader: String,
    /// How many nodes it is connected to.
    pub peers: usize,
    /// Whether `/readyz` answers 200.
    pub ready: bool,
    /// The cause in words, for an operator. Null if it is ready.
    pub not_ready_because: Option<String>,
    /// The version of the release that it runs.
    pub version: String,
    /// The newest version of the node-to-node protocol that it speaks.
    pub protocol_version: u32,
    /// The version of the execution rules that applies to the next block.
    pub rules_version: u32,
    /// The newest version of the execution rules that its release supports.
    pub newest_rules_version: u32,
}

/// One node's view of the ledger, and of itself.
// Released programs build a `Status` field by field, so later fields go here.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Status")]
#[non_exhaustive]
pub struct FullStatus {
    /// The fields that every release gives.
    #[serde(flatten)]
    pub status: Status,
    /// The first block that this node has not pruned, which is 1 if it has pruned none.
    #[serde(default = "first_height")]
    pub oldest_height: Height,
}

impl FullStatus {
    /// For a server of the API.
    pub fn new(status: Status, oldest_height: Height) -> Self {
        Self { status, oldest_height }
    }
}

/// Older releases prune nothing, and do not say so.
fn first_height() -> Height {
    1
}

/// A node's part in the ledger.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// It votes in consensus.
    Validator,
    /// It follows the chain and serves the API, but does not vote.
    Observer,
    /// The ledger lists its key as neither a validator nor an observer.
    Unlisted,
    /// A value that a later release has added.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}
