//! The records of the journal, which is a node's write-ahead log. The tags are its format, version 1.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_consensus::Record;
use paxledger_crypto::Hash;
use paxledger_ledger::{CommittedBlock, Decode, Height, Transaction};

/// One record of the journal. Encode it with [`paxledger_ledger::encode`]. Like [`paxledger_consensus::Message`],
/// this enum never gains a variant.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum JournalRecord {
    /// A record of the consensus engine's: a vote, a lock, a batch and so on.
    Consensus(Record) = 0,
    /// A committed block. It is here in full, since the block store reaches the disk later.
    Block(Arc<CommittedBlock>) = 1,
    /// Transactions that this node has admitted, and that are in no batch of its own yet.
    Owned(Vec<Arc<Transaction>>) = 2,
    /// Other nodes' transactions for which this node has given a receipt, and which no other record may hold.
    Watched(Vec<Arc<Transaction>>) = 3,
    /// The start of a compaction. The records after it replace all earlier ones, provided that the block store has
    /// this height.
    #[doc(alias = "Compacted")]
    Restated(Height) = 4,
    /// Anchors and evidence that this node has reported final.
    #[doc(alias = "LearnedUniversal")]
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
