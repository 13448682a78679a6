//! Auditing a stopped node's chain, with no trust in anything but the genesis.

use std::path::Path;

use anyhow::Result;
use paxledger_crypto::Hash;
use paxledger_genesis::Genesis;
use paxledger_ledger::{Header, Height, Pin};
use paxledger_store::DataFolder;

use super::replay::{Checks, Progress, Replay};
use super::sources::StoredChain;

/// Where a chain that has been verified, backed up or restored ends.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChainSummary {
    /// The last block's height. It is 0 for a ledger that has made no block.
    pub height: Height,
    /// The last block's hash. Two copies that agree on it hold the same chain.
    pub block_hash: Hash,
    /// The Merkle root of the state after the last block.
    pub state_root: Hash,
    /// How many transactions the blocks hold, failed ones included.
    pub transactions: u64,
}

impl ChainSummary {
    pub(super) fn new(last: &Header, block_hash: Hash, transactions: u64) -> Self {
        Self { height: last.height, block_hash, state_root: last.state_root, transactions }
    }

    pub(super) fn of(replay: &Replay) -> Self {
        Self::new(&replay.last.header, replay.last.hash, replay.transactions)
    }
}

pub fn run(path: &Path, genesis: &Genesis, pin: Option<Pin>, progress: Progress<'_>) -> Result<ChainSummary> {
    let folder = DataFolder::open_existing(path, genesis.hash())?;
    let mut replay = Replay::from_genesis(genesis, Checks::Everything, pin);
    replay.run_to_end(&mut StoredChain::open(folder, genesis, 1)?, |_| Ok(()), progress)?;
    Ok(ChainSummary::of(&replay))
}
