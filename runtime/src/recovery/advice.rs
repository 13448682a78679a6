//! What an operator should do next: after a restore or a repair, and when a node cannot start from its folder.

use std::fmt;

use paxledger_crypto::PublicKey;
use paxledger_ledger::Snapshot;
use paxledger_replica::FatalError;
use paxledger_store::StoreError;

/// How to start a node on a folder that has been restored or repaired. It displays as advice for the operator.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum NextStep {
    /// The journal was kept, so the node carries on as before.
    Start,
    /// The ledger lists no node with this key, as of the folder's last block. The key may be the wrong one.
    CheckKey,
    /// The node is an observer, which only has to catch up.
    CatchUp,
    /// The validator has lost its votes. It catches up and rejoins by itself.
    Rejoin,
    /// The other validators cannot make blocks without this one, so it must be started once with a forced rejoin,
    /// while all of them are up.
    ForceRejoin,
    /// The node is the only validator. It must be started once with a forced rejoin, which gives up for good whatever
    /// came after the folder's last block.
    ForceRejoinAlone,
}

impl NextStep {
    /// For a node whose chain ends at `last`, and whose journal has been begun anew.
    pub(super) fn after_loss(last: &Snapshot, node: &PublicKey) -> Self {
        let validators = last.validators();
        match (validators.voter(node), validators.size(), validators.tolerated_faults()) {
            (None, ..) if last.state.registry().member(node).is_none() => Self::CheckKey,
            (None, ..) => Self::CatchUp,
            (_, 1, _) => Self::ForceRejoinAlone,
            (_, _, 0) => Self::ForceRejoin,
            _ => Self::Rejoin,
        }
    }
}

impl fmt::Display for NextStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Start => "start the node",
            Self::CheckKey => "the ledger lists no node with this key so far; if --key was wrong, restore into another --data, or else start the node",
            Self::CatchUp => "start the node, and it catches up",
            Self::Rejoin => "start the node; it catches up, and votes again by itself",
            Self::ForceRejoin => "start the node once with --force-rejoin, while all the other validators are up",
            Self::ForceRejoinAlone => "start the node once with --force-rejoin, which gives up for good whatever came after this height",
        })
    }
}

/// If `error` says that the folder is damaged, adds what to do about it. `has_peers` says whether another node has
/// the chain.
pub fn with_cure(error: anyhow::Error, has_peers: bool) -> anyhow::Error {
    let is_damage = |cause: &StoreError| cause.is_damage() || matches!(cause, StoreError::Missing(_));
    match error.downcast_ref() {
        _ if !error.downcast_ref().is_some_and(is_damage) && !error.is::<FatalError>() => error,
        Some(FatalError::UnknownRules(_)) => error,
        Some(FatalError::Diverged(..)) => error.context(
            "this node's chain is not the network's; keep its folder as evidence, and `paxledger restore` a backup into a new one",
        ),
        _ if has_peers => error.context(
            "the data folder is damaged; run `paxledger repair` on it and start the node again, which fetches what is lost from its peers",
        ),
        _ => error.context(
            "the data folder is damaged, and no other validator has the chain, so do not start with an empty folder; \
             run `paxledger repair` on it, with --backup if you have one, or `paxledger restore` a backup into a new folder",
        ),
    }
}

/// If `error` says that the disk is full, adds what to do about it.
pub fn with_cure_for_a_full_disk(error: anyhow::Error) -> anyhow::Error {
    if error.downcast_ref().is_some_and(StoreError::is_out_of_room) {
        error.context("cannot open the data folder; start the node again once the disk has room")
    } else {
        error
    }
}
