//! A transaction's status on one node, and what the node stores beside each block to remember it.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;

use crate::{CertifiedBlock, Decode, Height, Outcome, Transaction};

/// How far a transaction has got, as one node knows it. Every status but `Pending` is final.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TransactionStatus {
    /// The node holds it, and it has no outcome yet.
    Pending,
    /// It has succeeded for good, and is in no block yet. The next block stores such a transfer, and some later
    /// block such an anchor.
    Learned,
    /// It is in a committed block.
    Stored {
        /// That block's height.
        height: Height,
        /// Whether it is in the block's commuting part.
        commuting: bool,
        /// Whether it succeeded.
        outcome: Outcome,
    },
    /// It will never run, and is in no block.
    LeftOut(LeftOutReason),
}

/// Why a transaction will never run. Whichever the chain reaches first holds, so all nodes agree.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
pub enum LeftOutReason {
    /// Another transaction used its nonce.
    Superseded = 0,
    /// A block's time reached its expiry while its nonce was still free.
    Expired = 1,
}

/// The result of looking up a transaction, from which its receipt is made.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TransactionWithStatus {
    /// With its signature, as it was submitted.
    pub transaction: Arc<Transaction>,
    /// Its status when it was looked up.
    pub standing: TransactionStatus,
}

/// A transaction that will never run, with the reason.
///
/// The reason holds only if no earlier block stores the same id. By its nonce alone, a resubmission of a
/// transaction that has already run looks superseded.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct LeftOut {
    /// Kept whole, since no block holds it.
    pub transaction: Arc<Transaction>,
    /// Why it will never run.
    pub verdict: LeftOutReason,
}

/// A committed block as a node stores it, with the transactions that this node saw it rule out.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct CommittedBlock {
    /// The part that all nodes agree on, apart from who signed the certificate.
    pub certified: Arc<CertifiedBlock>,
    /// Outside the block's hash. It differs between nodes, and is empty in an old block that a peer supplied.
    pub left_out: Vec<LeftOut>,
}

impl CommittedBlock {
    /// The height in the block's header.
    pub fn height(&self) -> Height {
        self.certified.block.header.height
    }

    /// Each transaction with its status: the block's own in order, then those left out.
    pub fn found(&self) -> impl Iterator<Item = TransactionWithStatus> {
        let header = &self.certified.block.header;
        let stored =
            self.certified.block.entries.iter().zip(0..).map(|(entry, place)| entry.found_at(header, place));
        let left_out = |LeftOut { transaction, verdict }: &LeftOut| TransactionWithStatus {
            transaction: transaction.clone(),
            standing: TransactionStatus::LeftOut(*verdict),
        };
        stored.chain(self.left_out.iter().map(left_out))
    }
}

impl Decode for LeftOut {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        Ok(Self { transaction: Decode::decode(input, genesis)?, verdict: LeftOutReason::deserialize(input)? })
    }
}

impl Decode for CommittedBlock {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        Ok(Self { certified: Decode::decode(input, genesis)?, left_out: Decode::decode(input, genesis)? })
    }
}
