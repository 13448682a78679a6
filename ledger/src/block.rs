use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PARALLEL_SHARE, merkle_root};
use rayon::prelude::*;

use crate::{Decode, Failure, Found, Quorum, Standing, Statement, Subject, Transaction};

pub type Height = u64;
pub type View = u64;

/// A batch in a lane, which stands for every batch up to it. Number 0 is the start of the lane.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, BorshSerialize, BorshDeserialize,
)]
pub struct Tip {
    pub number: u64,
    pub digest: Hash,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct Header {
    /// Zero in block 0, whose own hash is the genesis hash.
    pub genesis: Hash,
    pub height: Height,
    pub parent: Hash,
    pub time_ms: u64,
    /// How far the chain has consumed each lane of the set that decided this block.
    pub cut: Vec<Tip>,
    pub transaction_count: u32,
    /// How many of the first transactions are the commuting part.
    pub commuting_count: u32,
    pub transactions_root: Hash,
    pub state_root: Hash,
    /// The validator sets of the next two heights.
    pub next_validators: [Hash; 2],
}

impl Header {
    pub fn hash(&self) -> Hash {
        Hash::tagged("paxledger/block/1", self)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum Outcome {
    Succeeded = 0,
    Failed(Failure) = 1,
}

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct Entry {
    pub transaction: Arc<Transaction>,
    pub outcome: Outcome,
}

impl Entry {
    pub fn found_at(&self, header: &Header, place: u32) -> Found {
        let commuting = place < header.commuting_count;
        let standing = Standing::Stored { height: header.height, commuting, outcome: self.outcome };
        Found { transaction: self.transaction.clone(), standing }
    }

    /// It covers the signature too, so a certificate vouches for every stored byte.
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

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct Block {
    pub header: Header,
    pub entries: Vec<Entry>,
}

impl Block {
    /// Whether these are the entries that the header names.
    pub fn is_whole(&self) -> bool {
        self.header.transaction_count as usize == self.entries.len()
            && self.header.transactions_root == transactions_root(&self.entries)
    }
}

/// The classic ballot's P2B.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
pub struct Commit {
    pub view: View,
    pub height: Height,
    pub block: Hash,
}

impl Commit {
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

/// What makes a block final. It is outside the block's hash, since nodes may hold different ones.
pub type Certificate = Quorum<Commit>;

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct CertifiedBlock {
    pub block: Block,
    pub certificate: Certificate,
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
