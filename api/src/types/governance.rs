//! Who runs the ledger, and the proposals that change that.

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Change, Epoch, Height, Subject};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::accounts::Party;

/// Who may change the ledger's settings, and what those settings are now.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Governance {
    /// The accounts that make and approve proposals.
    pub admins: Vec<Party>,
    /// How many admins must approve a proposal.
    pub threshold: u32,
    /// The accounts that may open new accounts.
    pub registrars: Vec<Party>,
    /// The consensus settings in force.
    pub parameters: Parameters,
    /// The version of the execution rules that applies to the next block.
    pub rules_version: u32,
    /// The change of rules that is set for a later block, if any.
    pub next_rules: Option<NextRules>,
}

/// A change of the execution rules that is approved, and not yet in force.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct NextRules {
    /// The version that every node's release must support by then.
    pub version: u32,
    /// The first block that runs under it.
    pub from_height: Height,
}

/// The consensus settings, which admins change by proposal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Parameters {
    /// How long fast transactions may gather before the leader makes a block of them.
    pub block_interval_ms: u64,
    /// The same wait when a block is needed early, as for conflicting transactions.
    pub min_block_gap_ms: u64,
    /// How long validators wait for progress before they replace the leader.
    pub view_timeout_ms: u64,
    /// The most bytes of transactions that one validator may have in flight beyond the last block.
    pub lane_window_bytes: u64,
}

/// A set of changes that takes effect once enough admins approve it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Proposal {
    /// The id of the transaction that made it.
    pub id: Hash,
    /// The admin that made it.
    pub proposer: Party,
    /// The height of the block in which it was made.
    pub block: Height,
    /// What it changes. They take effect together, or not at all.
    pub changes: Vec<Change>,
    /// When it can no longer be approved, in Unix milliseconds.
    pub lapses_at: u64,
    /// The admins that have approved it. While it is open, this lists only the approvals that still count.
    pub approvals: Vec<Party>,
    /// How many approvals it needs at present. Null once it is closed.
    pub threshold: Option<u32>,
    /// Every status but `open` is final.
    pub status: ProposalStatus,
    /// The height of the block that executed it. Null unless it has been executed.
    pub executed_in: Option<Height>,
}

/// How far a proposal has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ProposalStatus {
    /// It is waiting for approvals.
    Open,
    /// It has been approved, and its changes have been applied.
    Executed,
    /// Its proposer took it back before it had enough approvals.
    Withdrawn,
    /// Its time ran out before it had enough approvals.
    Lapsed,
    /// A value that a later release has added.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

/// The validator set and the observers, as the answering node sees them.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Validators {
    /// The first height that this set decides.
    pub epoch: Epoch,
    /// How many validators must vote for a decision.
    pub quorum: usize,
    /// How many validators may be down or malicious without harm. It is written f elsewhere.
    pub tolerated_faults: usize,
    /// The height of the answering node's last block.
    pub height: Height,
    /// The consensus view, which goes up each time the leader is replaced.
    pub view: u64,
    /// The name of the validator that leads this view.
    pub leader: String,
    /// The nodes that vote.
    pub validators: Vec<Member>,
    /// The nodes that may follow the chain, but do not vote.
    pub observers: Vec<Member>,
    /// The newest validator set that has been decided on, if it is not yet in office.
    pub next: Option<NextValidators>,
}

/// A validator set that takes office at a later block.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct NextValidators {
    /// The first height that it decides.
    pub epoch: Epoch,
    /// All of its members, those that stay on included.
    pub validators: Vec<Member>,
}

/// A validator or an observer, as the answering node sees it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Member {
    /// Its name on the ledger.
    pub name: String,
    /// The key with which it signs, and identifies itself to its peers.
    pub key: PublicKey,
    /// Whether the answering node has a connection to it. True for the answering node itself.
    pub connected: bool,
    /// The last height that it has reported, which is not verified. Null if it has reported none.
    pub height: Option<Height>,
    /// How many proofs of misbehaviour the chain holds against it.
    pub evidence: usize,
    /// The version of the release that it says it runs. Null unless it is connected.
    pub version: Option<String>,
    /// The newest version of the execution rules that it says it supports. Null unless it is connected.
    pub newest_rules_version: Option<u32>,
}

/// A record that a validator has signed two conflicting messages.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Evidence {
    /// The id of the transaction that holds the proof.
    pub id: Hash,
    /// The validator that signed both.
    pub accused: Party,
    /// Identifies the validator set that it belonged to, by the first height that the set decides.
    pub epoch: Epoch,
    /// What the two messages disagree about.
    pub subject: Subject,
    /// The height of the block that holds the proof.
    pub block: Height,
}
