//! The journal's records. The tags are its format, version 1.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_consensus::Record;
use paxledger_crypto::Hash;
use paxledger_ledger::{Decode, Height, Settled, Transaction};

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum JournalRecord {
    Consensus(Record) = 0,
    /// In full, since the block store reaches the disk later.
    Block(Arc<Settled>) = 1,
    /// Admitted here, and not yet in a batch.
    Owned(Vec<Arc<Transaction>>) = 2,
    /// Others' transactions on which this node has reported.
    Watched(Vec<Arc<Transaction>>) = 3,
    /// What follows stands for all earlier records, once the block store has this height.
    Restated(Height) = 4,
    /// Anchors and evidence that this node has reported final.
    Witnessed(Vec<Arc<Transaction>>) = 5,
}

impl Decode for JournalRecord {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        Ok(match u8::deserialize(input)? {
            0 => Self::Consensus(Decode::decode(input, genesis)?),
            1 => Self::Block(Decode::decode(input, genesis)?),
            2 => Self::Owned(Decode::decode(input, genesis)?),
            3 => Self::Watched(Decode::decode(input, genesis)?),
            4 => Self::Restated(Height::deserialize(input)?),
            5 => Self::Witnessed(Decode::decode(input, genesis)?),
            tag => {
                return Err(io::Error::new(io::ErrorKind::InvalidData, format!("unknown record kind {tag}")));
            }
        })
    }
}
