//! Batches: the signed groups of transactions that a validator appends to its lane, each naming the one before.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, Signer};
use paxledger_ledger::{Decode, Epoch, Height, Signed, Statement, Subject, Tip, Transaction, Voter};

use crate::limits::{BATCH_CHARGE_BYTES, LINK_BYTES};

const _: () = assert!(size_of::<BatchHeader>() as u64 == LINK_BYTES);

/// What a lane's owner signs for one batch. Its digest is the batch's identity, so a header alone can link a vote
/// to a chain.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct BatchHeader {
    /// The validator that owns the lane, and signs the batch.
    pub lane: Voter,
    /// The batch's place in the lane, from 1 in each epoch.
    pub number: u64,
    /// The height of the owner's last block when it signed. Two batches are evidence only if they share both this
    /// and `number`.
    pub height: Height,
    /// The digest of the batch before, or zero in the first.
    pub parent: Hash,
    /// The hash of the transactions' ids and signatures, in order.
    pub transactions: Hash,
}

impl Statement for BatchHeader {
    const TAG: &'static str = "paxledger/batch/1";

    fn subject(&self) -> Option<Subject> {
        Some(Subject::Batch { number: self.number, height: self.height })
    }
}

impl BatchHeader {
    /// The number and digest of the batch before.
    pub fn parent_tip(&self) -> Tip {
        Tip { number: self.number.saturating_sub(1), digest: self.parent }
    }
}

/// A signed header and its transactions. Decoding fails unless the transactions are the ones that the header names;
/// [`crate::Message::check`] collects the signatures.
#[derive(Debug, PartialEq, Eq, BorshSerialize)]
pub struct Batch {
    header: Signed<BatchHeader>,
    transactions: Vec<Arc<Transaction>>,
    #[borsh(skip)]
    digest: Hash,
    #[borsh(skip)]
    bytes: u64,
}

impl Batch {
    /// Makes the batch that follows `parent` in `lane`. `height` is that of the signer's last block. The size
    /// limits are not checked here.
    pub fn sign(
        (epoch, lane): (Epoch, Voter),
        (height, parent): (Height, Tip),
        transactions: Vec<Arc<Transaction>>,
        genesis: &Hash,
        key: &dyn Signer,
    ) -> Self {
        let number = parent.number.saturating_add(1);
        let header =
            BatchHeader { lane, number, height, parent: parent.digest, transactions: hash_of(&transactions) };
        Self::assemble(Signed::new(header, genesis, epoch, lane, key), transactions, genesis)
    }

    fn assemble(header: Signed<BatchHeader>, transactions: Vec<Arc<Transaction>>, genesis: &Hash) -> Self {
        let bytes = transactions.iter().map(|transaction| transaction.size() as u64).sum();
        Self { digest: header.statement.digest(genesis, header.epoch), header, transactions, bytes }
    }

    /// The header with its epoch and signature, as evidence needs it.
    pub fn signed_header(&self) -> &Signed<BatchHeader> {
        &self.header
    }

    /// The header without its signature.
    pub fn header(&self) -> &BatchHeader {
        &self.header.statement
    }

    /// In the owner's order. A transaction's index here is part of its position.
    pub fn transactions(&self) -> &[Arc<Transaction>] {
        &self.transactions
    }

    /// The owner's number, as an index into a cut or a [`crate::PositionSet`].
    pub fn lane(&self) -> usize {
        usize::from(self.header().lane)
    }

    /// The number and digest by which votes, cuts and fetches name this batch and all before it.
    pub fn tip(&self) -> Tip {
        Tip { number: self.header().number, digest: self.digest }
    }

    /// The encoded size of its transactions.
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The bytes that it counts against `lane_window_bytes`.
    pub(crate) fn weight(&self) -> u64 {
        self.bytes + BATCH_CHARGE_BYTES
    }
}

fn hash_of(transactions: &[Arc<Transaction>]) -> Hash {
    let signed_ids: Vec<_> =
        transactions.iter().map(|transaction| (transaction.id(), transaction.signature())).collect();
    Hash::tagged("paxledger/batch-transactions/1", &signed_ids)
}

impl Decode for Batch {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        let header = Signed::<BatchHeader>::deserialize(input)?;
        let transactions = Vec::decode(input, genesis)?;
        if header.statement.transactions != hash_of(&transactions) {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "a batch's header names other transactions",
            ));
        }
        Ok(Self::assemble(header, transactions, genesis))
    }
}
