//! A receipt certificate as the API sends it. `docs/proofs.md` describes the format.

use paxledger_crypto::Hash;
use paxledger_ledger::{FinalReceipt, Header, Pin, ReceiptSignature, ValidatorChain, encode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{InvalidProof, from_hex, trust};

/// Validators' signatures on the final statuses of some transactions. Believe nothing in it until you have checked it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ReceiptCertificate {
    /// The ledger that it claims to be about.
    pub genesis_hash: Hash,
    /// The validator sets from the genesis to the one that has signed: Borsh, in hex.
    pub validator_sets: String,
    /// The header of the block that was asked for with `pin`: Borsh, in hex.
    pub pinned_header: Option<String>,
    /// The statuses of the transactions that were final in time. A status counts only if f+1 signers cover it, where f
    /// is the number of faulty validators that the set tolerates.
    pub receipts: Vec<FinalReceipt>,
    /// One for each signer. Each covers all of `receipts`, but for those that it lists as skipped.
    pub signatures: Vec<ReceiptSignature>,
}

/// What a [`ReceiptCertificate`] has shown.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CertifiedReceipts {
    /// The hashes of the validator sets, oldest first. The last has signed.
    pub validator_sets: Vec<Hash>,
    /// Only those that f+1 validators have signed.
    pub receipts: Vec<FinalReceipt>,
}

impl CertifiedReceipts {
    /// For receipts that the caller has checked in another way, such as by a proof of their block.
    pub fn new(validator_sets: Vec<Hash>, receipts: Vec<FinalReceipt>) -> Self {
        Self { validator_sets, receipts }
    }
}

impl ReceiptCertificate {
    /// `signatures` are by the last set of `chain`, in ascending order.
    pub fn new(
        genesis_hash: Hash,
        chain: &ValidatorChain,
        pinned_header: Option<&Header>,
        receipts: Vec<FinalReceipt>,
        signatures: Vec<ReceiptSignature>,
    ) -> Self {
        Self {
            genesis_hash,
            validator_sets: const_hex::encode(encode(chain)),
            pinned_header: pinned_header.map(|header| const_hex::encode(encode(header))),
            receipts,
            signatures,
        }
    }

    /// Checks every signature, back to `genesis`. With a pin, the signers must be the set after that block, or later.
    pub fn check(&self, genesis: &Hash, pin: Option<&Pin>) -> Result<CertifiedReceipts, InvalidProof> {
        let trust = trust(genesis, self.genesis_hash, pin, self.pinned_header.as_deref())?;
        let chain: ValidatorChain = from_hex(&self.validator_sets, genesis)?;
        let sets = chain.check(&trust)?;
        let receipts = sets[sets.len() - 1].certified_receipts(&self.receipts, &self.signatures, genesis)?;
        Ok(CertifiedReceipts { validator_sets: sets.iter().map(|set| set.hash()).collect(), receipts })
    }
}
