use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, Signer};
use paxledger_ledger::{Decode, Epoch, Height, Signed, Statement, Subject, Tip, Transaction, Voter};

use crate::limits::BATCH_CHARGE_BYTES;

#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct BatchHeader {
    pub lane: Voter,
    pub number: u64,
    /// Of the owner's last block when it signed.
    pub height: Height,
    pub parent: Hash,
    pub transactions: Hash,
}

impl Statement for BatchHeader {
    const TAG: &'static str = "paxledger/batch/1";

    fn subject(&self) -> Option<Subject> {
        Some(Subject::Batch { number: self.number, height: self.height })
    }
}

impl BatchHeader {
    pub fn parent_tip(&self) -> Tip {
        Tip { number: self.number.saturating_sub(1), digest: self.parent }
    }
}

/// One link of a lane. Its transactions are always the ones that its header names.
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

    pub fn signed_header(&self) -> &Signed<BatchHeader> {
        &self.header
    }

    pub fn header(&self) -> &BatchHeader {
        &self.header.statement
    }

    pub fn transactions(&self) -> &[Arc<Transaction>] {
        &self.transactions
    }

    pub fn lane(&self) -> usize {
        usize::from(self.header().lane)
    }

    pub fn tip(&self) -> Tip {
        Tip { number: self.header().number, digest: self.digest }
    }

    /// The size of its transactions.
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// What it counts against the window.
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
