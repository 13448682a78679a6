//! Requests for signatures on receipts, and their answers, in protocol version 2. After the first byte comes a
//! number that ties the answer to its request.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{Decode, Epoch, FinalReceipt, FinalStatus, ReceiptSignature, Transaction, encode};

use super::claims::Claim;
use super::limits::MAX_REQUEST_BYTES;

/// Older nodes drop these messages unanswered.
pub const FIRST_PROTOCOL_VERSION: u32 = 2;
pub const REQUEST: u8 = 130;
pub const ANSWER: u8 = 131;

/// Asks a validator of `epoch` to sign those of `receipts` that it knows to be true.
#[derive(BorshSerialize)]
pub struct Request {
    pub number: u64,
    pub epoch: Epoch,
    pub receipts: Vec<FinalReceipt>,
    /// The transactions whose receipts say `never_runs`, since no block holds those and the peer may not have seen them.
    pub transactions: Vec<Arc<Transaction>>,
    /// Their receipts are signed as if they came after `receipts`.
    pub claims: Vec<Claim>,
}

impl Request {
    /// Takes as many of the transactions as fit.
    pub fn new(
        number: u64,
        epoch: Epoch,
        items: &[(FinalReceipt, Option<Arc<Transaction>>)],
        claims: Vec<Claim>,
    ) -> Self {
        let receipts = items.iter().map(|(receipt, _)| receipt.clone()).collect();
        let mut request = Self { number, epoch, receipts, transactions: Vec::new(), claims };
        let mut bytes = request.encode().len();
        let unstored = items.iter().filter(|(receipt, _)| receipt.status == FinalStatus::NeverRuns);
        request.transactions.extend(unstored.filter_map(|(_, transaction)| transaction.clone()).take_while(
            |transaction| {
                bytes += transaction.size();
                bytes <= MAX_REQUEST_BYTES
            },
        ));
        request
    }

    /// All that it asks to have signed.
    pub fn all_receipts(&self) -> Vec<FinalReceipt> {
        self.receipts.iter().cloned().chain(self.claims.iter().map(Claim::receipt)).collect()
    }

    pub fn encode(&self) -> Vec<u8> {
        encode(&(REQUEST, self))
    }
}

impl Decode for Request {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        let (_, number, epoch, receipts) = <(u8, _, _, _)>::deserialize(input)?;
        let transactions = Decode::decode(input, genesis)?;
        Ok(Self { number, epoch, receipts, transactions, claims: Vec::deserialize(input)? })
    }
}

pub fn encode_answer(number: u64, signature: &ReceiptSignature) -> Vec<u8> {
    encode(&(ANSWER, number, signature))
}

pub fn decode_answer(bytes: &[u8]) -> Option<(u64, ReceiptSignature)> {
    borsh::from_slice(bytes.strip_prefix(&[ANSWER])?).ok()
}
