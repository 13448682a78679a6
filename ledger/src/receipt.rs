//! Receipt certificates: final statuses that f+1 validators of one set have signed. One of those is correct,
//! and a correct node's final status never changes, so a client need trust no single node.

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, Signature, SignatureBatch, SignatureSink, Signer};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Epoch, Outcome, ProofError, TransactionStatus, ValidatorSet, Voter};

/// How a transaction has ended, for good.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[borsh(use_discriminant = true)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FinalStatus {
    /// It took effect.
    Succeeded = 0,
    /// It ran and used its nonce, and took no effect.
    Failed = 1,
    /// Superseded or expired. They are one status here, since a node that was away cannot tell which came first.
    NeverRuns = 2,
}

/// What a validator signs about one transaction.
#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[non_exhaustive]
pub struct FinalReceipt {
    /// The transaction's id.
    pub id: Hash,
    /// It never changes.
    pub status: FinalStatus,
    /// Why it failed, such as `insufficient_funds`. Null for any other status.
    pub reason: Option<String>,
}

impl FinalReceipt {
    /// The receipt for a transaction with this status. `None` while it is pending.
    pub fn of(id: Hash, standing: TransactionStatus) -> Option<Self> {
        let (status, reason) = match standing {
            TransactionStatus::Pending => return None,
            TransactionStatus::Learned | TransactionStatus::Stored { outcome: Outcome::Succeeded, .. } => {
                (FinalStatus::Succeeded, None)
            }
            TransactionStatus::Stored { outcome: Outcome::Failed(failure), .. } => {
                (FinalStatus::Failed, Some(failure.reason().to_owned()))
            }
            TransactionStatus::LeftOut(_) => return Some(Self::never_runs(id)),
        };
        Some(Self { id, status, reason })
    }

    /// For a transaction that has not run, and no longer can.
    pub fn never_runs(id: Hash) -> Self {
        Self { id, status: FinalStatus::NeverRuns, reason: None }
    }
}

/// One validator's signature on a list of receipts, less those that it cannot vouch for.
#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[non_exhaustive]
pub struct ReceiptSignature {
    /// The validator's index in the validator set.
    pub signer: Voter,
    /// The indexes of the receipts that the signature leaves out, ascending.
    pub skipped: Vec<u32>,
    /// Over the genesis hash, the epoch and the receipts that are not skipped.
    pub signature: Signature,
}

fn digest(receipts: &[FinalReceipt], skipped: &[u32], genesis: &Hash, epoch: Epoch) -> Hash {
    let signed = receipts.iter().zip(0..).filter(|(_, place)| skipped.binary_search(place).is_err());
    let signed: Vec<_> = signed.map(|(receipt, _)| receipt).collect();
    Hash::tagged("paxledger/receipts/1", &(genesis, epoch, signed))
}

impl ReceiptSignature {
    /// Signs all of `receipts` except those at the ascending indexes `skipped`. The caller must know each one that
    /// it signs to be true.
    pub fn new(
        receipts: &[FinalReceipt],
        skipped: Vec<u32>,
        genesis: &Hash,
        epoch: Epoch,
        signer: Voter,
        key: &dyn Signer,
    ) -> Self {
        Self { signature: key.sign(&digest(receipts, &skipped, genesis, epoch).0), signer, skipped }
    }
}

impl ValidatorSet {
    /// Those of `receipts` that more than f of this set have signed. One wrong signature is an error.
    pub fn certified_receipts(
        &self,
        receipts: &[FinalReceipt],
        signatures: &[ReceiptSignature],
        genesis: &Hash,
    ) -> Result<Vec<FinalReceipt>, ProofError> {
        if !signatures.is_sorted_by(|a, b| a.signer < b.signer) {
            return Err(ProofError::Receipt("signers are repeated or out of order"));
        }
        let (mut batch, mut signers) = (SignatureBatch::default(), vec![signatures.len(); receipts.len()]);
        for ReceiptSignature { signer, skipped, signature } in signatures {
            let key = self.key(*signer).ok_or(ProofError::Receipt("a signer is not a validator"))?;
            if !skipped.is_sorted_by(|a, b| a < b)
                || skipped.last().is_some_and(|last| *last as usize >= receipts.len())
            {
                return Err(ProofError::Receipt("skipped places are out of order, or past the end"));
            }
            skipped.iter().for_each(|place| signers[*place as usize] -= 1);
            batch.add(key, &digest(receipts, skipped, genesis, self.epoch).0, signature);
        }
        if !batch.all_valid() {
            return Err(ProofError::Receipt("a signature is wrong"));
        }
        let certified =
            receipts.iter().zip(signers).filter(|(_, signers)| *signers > self.tolerated_faults());
        Ok(certified.map(|(receipt, _)| receipt.clone()).collect())
    }
}
