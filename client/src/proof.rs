//! A proof as the API sends it and a file keeps it. `docs/proofs.md` describes the format.

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{AccountProof, Fact, ProofError, Proven, TransactionProof, decode_exact, encode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Nothing in it counts until it has been checked against a genesis hash that the reader trusts.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Proof {
    /// The version of this format, which is 1.
    pub format: u32,
    pub genesis_hash: Hash,
    pub subject: ProofSubject,
    /// Borsh, in hex.
    pub proof: String,
}

/// What a proof is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[non_exhaustive]
pub enum ProofSubject {
    Transaction { id: Hash },
    Account { key: PublicKey },
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidProof {
    #[error("it has format {0}, and this release reads {known}", known = Proof::FORMAT)]
    Format(u32),
    #[error("it is for the ledger {found}, and not for {expected}")]
    OtherLedger { found: Hash, expected: Hash },
    #[error("its bytes cannot be read: {0}")]
    Unreadable(String),
    #[error("it is about another transaction or account than the one named")]
    OtherSubject,
    #[error(transparent)]
    Wrong(#[from] ProofError),
}

impl Proof {
    const FORMAT: u32 = 1;

    pub fn of_transaction(genesis_hash: Hash, id: Hash, proof: &TransactionProof) -> Self {
        let subject = ProofSubject::Transaction { id };
        Self { format: Self::FORMAT, genesis_hash, subject, proof: const_hex::encode(encode(proof)) }
    }

    pub fn of_account(genesis_hash: Hash, key: PublicKey, proof: &AccountProof) -> Self {
        let subject = ProofSubject::Account { key };
        Self { format: Self::FORMAT, genesis_hash, subject, proof: const_hex::encode(encode(proof)) }
    }

    /// What it shows about its `subject`. Take `genesis` from your own genesis file, never from a node.
    pub fn check(&self, genesis: &Hash) -> Result<Proven, InvalidProof> {
        if self.format != Self::FORMAT {
            return Err(InvalidProof::Format(self.format));
        }
        if self.genesis_hash != *genesis {
            return Err(InvalidProof::OtherLedger { found: self.genesis_hash, expected: *genesis });
        }
        let bytes =
            const_hex::decode(&self.proof).map_err(|cause| InvalidProof::Unreadable(cause.to_string()))?;
        let checked = match self.subject {
            ProofSubject::Transaction { .. } => {
                decode_exact(&bytes, genesis).map(|proof: TransactionProof| proof.check(genesis))
            }
            ProofSubject::Account { .. } => {
                decode_exact(&bytes, genesis).map(|proof: AccountProof| proof.check(genesis))
            }
        };
        let proven = checked.map_err(|cause| InvalidProof::Unreadable(cause.to_string()))??;
        let subject = match &proven.fact {
            Fact::Transaction(entry) => ProofSubject::Transaction { id: entry.transaction.id() },
            Fact::Account(key, _) => ProofSubject::Account { key: *key },
            _ => return Err(InvalidProof::OtherSubject),
        };
        (subject == self.subject).then_some(proven).ok_or(InvalidProof::OtherSubject)
    }
}
