//! *durable-first*: what must be on disk before a message leaves. The tags are the journal's format.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{Decode, Epoch, Height, Quorum, Signed, Voter};

use crate::{Batch, BlockVote, FastVote, Lock, PositionSet, Promised, Proposal, Recipe, ViewChange};

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum Record {
    Batch(Arc<Batch>) = 0,
    /// This node's newest fast VERIFY, which names the chains that it follows and its refusals.
    Verify(Arc<Signed<FastVote>>) = 1,
    /// A VERIFY on which this node's P2B relies, and the lanes in which it does.
    Counted(Arc<Signed<FastVote>>, Vec<Voter>) = 2,
    /// What is learned at a height, so that a final receipt outlives a restart.
    Learned(Height, PositionSet) = 3,
    Sealed(Height) = 4,
    Promise(Arc<Promised>) = 5,
    Proposal(Arc<Signed<Proposal>>) = 6,
    Derived(Arc<Derived>) = 7,
    Lock(Arc<Lock>) = 8,
    View(Arc<Quorum<ViewChange>>) = 9,
    /// Whether this journal holds all that the node has signed. A new one does not say.
    Whole(bool) = 10,
    /// The records that follow belong to this epoch.
    Epoch(Epoch) = 11,
}

/// A block that this node has justified and executed. A validator has voted for it.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Derived {
    pub vote: BlockVote,
    pub recipe: Recipe,
}

impl Decode for Record {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        Ok(match u8::deserialize(input)? {
            0 => Self::Batch(Decode::decode(input, genesis)?),
            1 => Self::Verify(Arc::deserialize(input)?),
            2 => Self::Counted(Arc::deserialize(input)?, Vec::deserialize(input)?),
            3 => Self::Learned(Height::deserialize(input)?, Vec::deserialize(input)?),
            4 => Self::Sealed(Height::deserialize(input)?),
            5 => Self::Promise(Arc::deserialize(input)?),
            6 => Self::Proposal(Arc::deserialize(input)?),
            7 => Self::Derived(Arc::deserialize(input)?),
            8 => Self::Lock(Arc::deserialize(input)?),
            9 => Self::View(Arc::deserialize(input)?),
            10 => Self::Whole(bool::deserialize(input)?),
            11 => Self::Epoch(Epoch::deserialize(input)?),
            tag => {
                return Err(io::Error::new(io::ErrorKind::InvalidData, format!("unknown record kind {tag}")));
            }
        })
    }
}
