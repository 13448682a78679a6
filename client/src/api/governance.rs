//! Who runs the ledger, and the proposals that change that.

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Change, Epoch, Height, Subject};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Party;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Governance {
    pub admins: Vec<Party>,
    /// How many admins must approve a proposal.
    pub threshold: u32,
    pub registrars: Vec<Party>,
    pub parameters: Parameters,
    /// The version of the rules of execution that the next block runs by.
    pub rules_version: u32,
    /// The change of rules that is set for a later block, if any.
    pub next_rules: Option<NextRules>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct NextRules {
    pub version: u32,
    pub from_height: Height,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Parameters {
    pub block_interval_ms: u64,
    pub min_block_gap_ms: u64,
    pub view_timeout_ms: u64,
    pub lane_window_bytes: u64,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Proposal {
    pub id: Hash,
    pub proposer: Party,
    /// Where it was proposed.
    pub block: Height,
    pub changes: Vec<Change>,
    /// Unix milliseconds.
    pub lapses_at: u64,
    /// While it is open, only those that count.
    pub approvals: Vec<Party>,
    /// Today's threshold. `None` once it is closed.
    pub threshold: Option<u32>,
    pub status: ProposalStatus,
    pub executed_in: Option<Height>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ProposalStatus {
    Open,
    Executed,
    Withdrawn,
    Lapsed,
    /// A value of a later release.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Validators {
    /// The first height that this set decides.
    pub epoch: Epoch,
    pub quorum: usize,
    pub tolerated_faults: usize,
    /// The answering node's.
    pub height: Height,
    pub view: u64,
    pub leader: String,
    pub validators: Vec<Member>,
    pub observers: Vec<Member>,
    /// The newest set that is settled on, if it has yet to begin.
    pub next: Option<NextValidators>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct NextValidators {
    pub epoch: Epoch,
    pub validators: Vec<Member>,
}

/// A node, as the answering node sees it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Member {
    pub name: String,
    pub key: PublicKey,
    /// True of the answering node itself.
    pub connected: bool,
    /// The last that it has claimed.
    pub height: Option<Height>,
    /// How much evidence the chain holds against it.
    pub evidence: usize,
    /// Of its release, by its own word. `None` unless it is connected.
    pub version: Option<String>,
    /// The newest version of the rules that it says it knows. `None` unless it is connected.
    pub newest_rules_version: Option<u32>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Evidence {
    /// Of the transaction that holds the proof.
    pub id: Hash,
    pub accused: Party,
    pub epoch: Epoch,
    /// On what it has signed two things.
    pub subject: Subject,
    pub block: Height,
}
