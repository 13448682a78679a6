//! Blocks, their headers, and the certificates that make them final.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PARALLEL_SHARE, merkle_root};
use rayon::prelude::*;

use crate::{
    Decode, Failure, Quorum, Statement, Subject, Transaction, TransactionStatus, TransactionWithStatus,
};

/// A block's number. The genesis is block 0.
pub type Height = u64;
/// The number of a leader's term, like a round in CometBFT, except that it lasts across heights.
pub type View = u64;

/// The newest batch of a chain of batches in one validator's lane. It stands for that batch and all before it.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, BorshSerialize, BorshDeserialize,
)]
pub struct Tip {
    /// Batches count from 1 in each epoch. 0 is the start of the lane, before any batch.
    pub number: u64,
    /// The batch's hash.
    pub digest: Hash,
}

/// What a block's hash covers. It commits to the transactions and to the state *after* they have run.
#[derive(Debug, Clone, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct Header {
    /// The chain's genesis hash. It is zero in block 0, whose own hash is the genesis hash.
    pub genesis: Hash,
    /// One more than the parent's.
    pub height: Height,
    /// The hash of the block before. In block 0 it is zero, or the last block of a chain that this one succeeds.
    pub parent: Hash,
    /// Unix milliseconds, and always later than the parent's. Expiry and lapses go by it.
    pub time_ms: u64,
    /// For each validator of the set that decided this block, the last batch that the chain has consumed.
    pub cut: Vec<Tip>,
    /// The number of entries, failed ones included.
    pub transaction_count: u32,
    /// How many of the first entries are the commuting part. The rest are the ordered part.
    pub commuting_count: u32,
    /// The Merkle root of the entries, each with its signature and outcome.
    pub transactions_root: Hash,
    /// [`State::root`](crate::State::root) after this block.
    pub state_root: Hash,
    /// The hashes of the validator sets of the next two heights.
    pub next_validators: [Hash; 2],
}

impl Header {
    /// The block's hash, which certificates and the next header name.
    pub fn hash(&self) -> Hash {
        Hash::tagged("paxledger/block/1", self)
    }
}

/// How a transaction in a block ended. Either way its nonce is used.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum Outcome {
    /// The action took full effect.
    Succeeded = 0,
    /// The action took no effect, except that a joint order may have used its own nonce.
    Failed(Failure) = 1,
}

/// A transaction in a block.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct Entry {
    /// With its signature, as it was submitted.
    pub transaction: Arc<Transaction>,
    /// Replaying the block must give the same.
    pub outcome: Outcome,
}

impl Entry {
    /// The transaction with its status, given its block's header and its index among that block's entries.
    pub fn found_at(&self, header: &Header, place: u32) -> TransactionWithStatus {
        let commuting = place < header.commuting_count;
        let standing = TransactionStatus::Stored { height: header.height, commuting, outcome: self.outcome };
        TransactionWithStatus { transaction: self.transaction.clone(), standing }
    }

    /// Its leaf in the transactions' Merkle tree. The leaf covers the signature as well as the id, so a certificate
    /// vouches for every stored byte.
    pub(crate) fn leaf(&self) -> Hash {
        Hash::tagged(
            "paxledger/entry/1",
            &(self.transaction.id(), self.transaction.signature(), self.outcome),
        )
    }
}

pub(crate) fn transactions_root(entries: &[Entry]) -> Hash {
    merkle_root(entries.par_iter().with_min_len(2 * PARALLEL_SHARE).map(Entry::leaf).collect())
}

/// A header and the transactions that it commits to. Check one from outside with [`Self::is_whole`].
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct Block {
    /// Its hash is the block's.
    pub header: Header,
    /// In the order in which they ran: the commuting part, then the ordered part.
    pub entries: Vec<Entry>,
}

impl Block {
    /// Whether these are the entries that the header names.
    pub fn is_whole(&self) -> bool {
        self.header.transaction_count as usize == self.entries.len()
            && self.header.transactions_root == transactions_root(&self.entries)
    }
}

/// A validator's last vote for a block, like a precommit in CometBFT. The protocol calls it the classic ballot's
/// P2B.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
#[doc(alias = "precommit")]
pub struct Commit {
    /// Votes count together only within one view.
    pub view: View,
    /// The block's height.
    pub height: Height,
    /// The block's hash.
    pub block: Hash,
}

impl Commit {
    /// Whether this is a vote for the block with that header.
    pub fn names(&self, header: &Header) -> bool {
        self.height == header.height && self.block == header.hash()
    }
}

impl Statement for Commit {
    const TAG: &'static str = "paxledger/classic-p2b/1";

    fn subject(&self) -> Option<Subject> {
        Some(Subject::Commit { view: self.view, height: self.height })
    }
}

/// A quorum's commits, which make a block final. It is outside the block's hash, since nodes may hold different
/// signers' commits for one block.
pub type Certificate = Quorum<Commit>;

/// A block with its certificate. Decoding verifies neither: see [`Block::is_whole`] and
/// [`ValidatorSet::check_certified`](crate::ValidatorSet::check_certified).
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct CertifiedBlock {
    /// The header and the entries.
    pub block: Block,
    /// By the validator set of the block's height.
    pub certificate: Certificate,
}

impl Decode for Header {
    fn decode(input: &mut &[u8], _: &Hash) -> io::Result<Self> {
        Self::deserialize(input)
    }
}

impl Decode for Entry {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        Ok(Self { transaction: Decode::decode(input, genesis)?, outcome: Outcome::deserialize(input)? })
    }
}

impl Decode for CertifiedBlock {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        let block = Block { header: Header::deserialize(input)?, entries: Decode::decode(input, genesis)? };
        Ok(Self { block, certificate: Certificate::deserialize(input)? })
    }
}
