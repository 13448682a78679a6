//! Auditing a stopped node's chain, with no trust in anything but the genesis.

use std::path::Path;

use anyhow::Result;
use paxledger_crypto::Hash;
use paxledger_genesis::Genesis;
use paxledger_ledger::{Header, Height, Pin};
use paxledger_store::DataFolder;

use super::replay::{Checks, Progress, Replay};
use super::sources::StoredChain;

/// Where a chain that has been verified, backed up or restored begins and ends.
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
    /// The first block's height. It is 1 unless earlier blocks are pruned.
    pub oldest_height: Height,
    /// The height of the state from which a replay begins: 0, the genesis, unless blocks are pruned. The blocks up to
    /// it cannot be executed again, so their outcomes and that state rest on the validators' certificates.
    pub base_height: Height,
}

impl ChainSummary {
    /// For a chain that so far ends where its replay begins.
    pub(super) fn at_base(base: &Header, oldest_height: Height) -> Self {
        let (height, state_root) = (base.height, base.state_root);
        Self {
            height,
            block_hash: base.hash(),
            state_root,
            transactions: 0,
            oldest_height,
            base_height: height,
        }
    }

    pub(super) fn add(&mut self, next: &Header) {
        (self.height, self.block_hash, self.state_root) = (next.height, next.hash(), next.state_root);
        self.transactions += u64::from(next.transaction_count);
    }

    pub(super) fn of(replay: &Replay) -> Self {
        let end = Self::at_base(&replay.last.header, replay.oldest_height);
        Self { transactions: replay.transactions, base_height: replay.first_height, ..end }
    }
}

pub fn run(path: &Path, genesis: &Genesis, pin: Option<Pin>, progress: Progress<'_>) -> Result<ChainSummary> {
    let (mut blocks, base) = StoredChain::whole(DataFolder::open_existing(path, genesis.hash())?, genesis)?;
    let mut replay = match base {
        Some(base) => base.into_replay(genesis, Checks::Everything, pin)?,
        None => Replay::from_genesis(genesis, Checks::Everything, pin),
    };
    replay.run_to_end(&mut blocks, |_| Ok(()), progress)?;
    Ok(ChainSummary::of(&replay))
}
