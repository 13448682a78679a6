//! *durable-first*: what must be in the journal (the write-ahead log) before a message leaves. The tags are the
//! journal's format.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{Decode, Epoch, Height, Quorum, Signed, Voter};

use crate::{Batch, BlockVote, FastVote, Lock, PositionSet, Promised, Proposal, Recipe, ViewChange};

/// One entry in the journal. The host stores these in order, and need not look inside them. Like
/// [`crate::Message`], this enum never gains a variant.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum Record {
    /// A batch that this node has voted for, or that it may have to serve because a proof or a block relies on it.
    Batch(Arc<Batch>) = 0,
    /// This node's newest fast VERIFY, which names the chains that it follows and its refusals.
    Verify(Arc<Signed<FastVote>>) = 1,
    /// A VERIFY on which this node's P2B relies, and the lanes in which it does.
    Counted(Arc<Signed<FastVote>>, Vec<Voter>) = 2,
    /// What has been learned at a height, so that a final receipt outlives a restart.
    Learned(Height, PositionSet) = 3,
    /// The highest height that this node has sealed.
    Sealed(Height) = 4,
    /// This node's P1B, so that it never sends another in that ballot.
    Promise(Arc<Promised>) = 5,
    /// This node's P2A as leader, so that it never sends another in that ballot.
    Proposal(Arc<Signed<Proposal>>) = 6,
    /// A block that this node has executed for a P2A.
    Derived(Arc<Derived>) = 7,
    /// This node's newest lock.
    Lock(Arc<Lock>) = 8,
    /// The proof of the view that this node has entered.
    View(Arc<Quorum<ViewChange>>) = 9,
    /// Whether this journal holds all that the node has signed. A new journal has no such record. A host that
    /// restores an old copy must append `Whole(false)`.
    Whole(bool) = 10,
    /// The records that follow belong to this epoch.
    Epoch(Epoch) = 11,
}

/// A block that this node has justified and executed. If the node is a validator that may sign, it has voted for
/// it.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Derived {
    /// The classic VERIFY for the block.
    pub vote: BlockVote,
    /// Enough to execute the block again after a restart.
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
