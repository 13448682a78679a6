//! One transaction's receipt certificate, with all that is needed to check it and to show the payment.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, Signature, SignatureBatch};

use super::{Fact, Lineage, ProofError, Proven, Trust};
use crate::{Decode, FinalReceipt, FinalStatus, ReceiptSignature, Registry, State, Transaction, Voter};

/// Proof that a transaction has a given final status, whether or not a block holds it.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct ReceiptProof {
    lineage: Lineage,
    records_root: Hash,
    registry: Registry,
    accounts_root: Hash,
    status: FinalStatus,
    reason: Option<String>,
    signatures: Vec<(Voter, Signature)>,
    transaction: Arc<Transaction>,
}

impl ReceiptProof {
    /// `state` is the one after the block to which `lineage` leads. `signatures` are on `receipt` alone, by
    /// validators of the height after that block.
    pub fn new(
        lineage: Lineage,
        state: &State,
        transaction: Arc<Transaction>,
        receipt: FinalReceipt,
        signatures: &[ReceiptSignature],
    ) -> Self {
        Self {
            lineage,
            records_root: state.records.root(),
            registry: state.registry().clone(),
            accounts_root: state.accounts.root(),
            status: receipt.status,
            reason: receipt.reason,
            signatures: signatures.iter().map(|signed| (signed.signer, signed.signature)).collect(),
            transaction,
        }
    }

    /// Verifies the proof and the transaction's own signatures. What it shows is a [`Fact::Receipt`].
    pub fn check_with(&self, trust: &Trust) -> Result<Proven, ProofError> {
        let path =
            self.lineage.check(&trust.genesis, self.accounts_root, self.records_root, &self.registry)?;
        trust.check_block(&path, path.newest())?;
        let receipts =
            [FinalReceipt { id: self.transaction.id(), status: self.status, reason: self.reason.clone() }];
        let whole = |&(signer, signature)| ReceiptSignature { signer, skipped: Vec::new(), signature };
        let signatures: Vec<_> = self.signatures.iter().map(whole).collect();
        let certified = path.newest_set().certified_receipts(&receipts, &signatures, &trust.genesis)?;
        let receipt = certified.into_iter().next().ok_or(ProofError::Receipt("too few have signed"))?;
        // The receipt names the transaction by its id, which leaves out the sender's signature.
        let mut own = SignatureBatch::default();
        self.transaction.add_signatures_to(&trust.genesis, &mut own);
        if !own.all_valid() {
            return Err(ProofError::Receipt("the transaction's own signature is wrong"));
        }
        path.proven(
            path.newest(),
            path.newest_set(),
            &self.registry,
            Fact::Receipt(self.transaction.clone(), receipt),
        )
    }
}

impl Decode for ReceiptProof {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        let (lineage, records_root, registry, accounts_root, status, reason, signatures) =
            BorshDeserialize::deserialize(input)?;
        let transaction = Decode::decode(input, genesis)?;
        Ok(Self { lineage, records_root, registry, accounts_root, status, reason, signatures, transaction })
    }
}
