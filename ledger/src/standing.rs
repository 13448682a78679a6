//! What a node knows of a transaction, and what it keeps beside each block to go on knowing it.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;

use crate::{CertifiedBlock, Decode, Height, Outcome, Transaction};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Pending,
    /// Final, and in no block yet. The next block stores a transfer, and some later one an anchor.
    Learned,
    Stored {
        height: Height,
        commuting: bool,
        outcome: Outcome,
    },
    LeftOut(Verdict),
}

/// Why a transaction will never run. Whichever the chain reaches first holds, so all nodes agree:
/// it has expired only if a block's time passed its expiry and left its nonce free.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
pub enum Verdict {
    Superseded = 0,
    Expired = 1,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Found {
    pub transaction: Arc<Transaction>,
    pub standing: Standing,
}

/// A verdict holds only if no earlier block stores the same id: by its nonce alone, a repeat of
/// a transaction that has run looks like a rival of it.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct LeftOut {
    pub transaction: Arc<Transaction>,
    pub verdict: Verdict,
}

/// A committed block, with the transactions that this node has seen it rule out. Those are outside its hash.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct Settled {
    pub certified: Arc<CertifiedBlock>,
    pub left_out: Vec<LeftOut>,
}

impl Settled {
    pub fn height(&self) -> Height {
        self.certified.block.header.height
    }

    /// The block's transactions in order, then those left out.
    pub fn found(&self) -> impl Iterator<Item = Found> {
        let header = &self.certified.block.header;
        let stored =
            self.certified.block.entries.iter().zip(0..).map(|(entry, place)| entry.found_at(header, place));
        let left_out = |LeftOut { transaction, verdict }: &LeftOut| Found {
            transaction: transaction.clone(),
            standing: Standing::LeftOut(*verdict),
        };
        stored.chain(self.left_out.iter().map(left_out))
    }
}

impl Decode for LeftOut {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        Ok(Self { transaction: Decode::decode(input, genesis)?, verdict: Verdict::deserialize(input)? })
    }
}

impl Decode for Settled {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        Ok(Self { certified: Decode::decode(input, genesis)?, left_out: Decode::decode(input, genesis)? })
    }
}
