//! Proofs and receipt certificates, as the API sends them and files keep them. `docs/proofs.md` has the formats.

mod certificate;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{
    AccountProof, Decode, Fact, Header, Pin, ProofError, Proven, ReceiptProof, TransactionProof, Trust,
    decode_exact, encode,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::certificate::{CertifiedReceipts, ReceiptCertificate};

const BLOCK_FORMAT: u32 = 1;
const RECEIPT_FORMAT: u32 = 2;

/// A proof about a transaction or an account. Believe nothing in it until you have checked it against a genesis hash
/// that you trust.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Proof {
    /// 1 for a transaction in its block, or an account. 2 for a transaction's receipt certificate.
    pub format: u32,
    /// The ledger that it claims to be about.
    pub genesis_hash: Hash,
    /// The transaction or account that it claims to be about.
    pub subject: ProofSubject,
    /// The proof itself: Borsh, in hex.
    pub proof: String,
    /// The header of the block that was asked for with `pin`: Borsh, in hex.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pinned_header: Option<String>,
}

/// What a proof is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[non_exhaustive]
pub enum ProofSubject {
    /// A transaction's outcome.
    Transaction {
        /// The transaction's id.
        id: Hash,
    },
    /// An account's state, or that a key has no account.
    Account {
        /// The key that was asked about.
        key: PublicKey,
    },
}

/// Why a proof or a certificate shows nothing. It does not show the opposite either.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidProof {
    /// It has this format, which only a later release may be able to read.
    #[error("it has format {0}, and this release reads {BLOCK_FORMAT} and {RECEIPT_FORMAT}")]
    Format(u32),
    /// It is about another ledger than the reader's.
    #[error("it is for the ledger {found}, and not for {expected}")]
    OtherLedger {
        /// The genesis hash that the proof names.
        found: Hash,
        /// The genesis hash that the reader trusts.
        expected: Hash,
    },
    /// Its hex, or the Borsh inside, is malformed.
    #[error("its bytes cannot be read: {0}")]
    Unreadable(String),
    /// It is valid, but not for the subject that it names.
    #[error("it is about another transaction or account than the one named")]
    OtherSubject,
    /// A signature, a Merkle path or the chain of validator sets does not hold.
    #[error(transparent)]
    Wrong(#[from] ProofError),
}

fn from_hex<T: Decode>(text: &str, genesis: &Hash) -> Result<T, InvalidProof> {
    let bytes = const_hex::decode(text).map_err(|cause| InvalidProof::Unreadable(cause.to_string()))?;
    decode_exact(&bytes, genesis).map_err(|cause| InvalidProof::Unreadable(cause.to_string()))
}

/// What to check a proof or a certificate against, if it says that it is of the reader's ledger.
fn trust(
    genesis: &Hash,
    found: Hash,
    pin: Option<&Pin>,
    pinned_header: Option<&str>,
) -> Result<Trust, InvalidProof> {
    if found != *genesis {
        return Err(InvalidProof::OtherLedger { found, expected: *genesis });
    }
    let Some(pin) = pin else { return Ok(Trust::genesis(*genesis)) };
    let header = pinned_header.map(|header| from_hex(header, genesis)).transpose()?;
    Ok(Trust::genesis(*genesis).pinned(*pin, header))
}

impl Proof {
    fn new(format: u32, genesis_hash: Hash, subject: ProofSubject, bytes: &[u8]) -> Self {
        Self { format, genesis_hash, subject, proof: const_hex::encode(bytes), pinned_header: None }
    }

    /// Wraps a proof that a block holds the transaction `id`. It checks nothing.
    pub fn of_transaction(genesis_hash: Hash, id: Hash, proof: &TransactionProof) -> Self {
        Self::new(BLOCK_FORMAT, genesis_hash, ProofSubject::Transaction { id }, &encode(proof))
    }

    /// Wraps a proof of the state of the account `key`. It checks nothing.
    pub fn of_account(genesis_hash: Hash, key: PublicKey, proof: &AccountProof) -> Self {
        Self::new(BLOCK_FORMAT, genesis_hash, ProofSubject::Account { key }, &encode(proof))
    }

    /// Wraps validators' signatures on the receipt of the transaction `id`, as format 2. It checks nothing.
    pub fn of_receipt(genesis_hash: Hash, id: Hash, proof: &ReceiptProof) -> Self {
        Self::new(RECEIPT_FORMAT, genesis_hash, ProofSubject::Transaction { id }, &encode(proof))
    }

    /// Adds the header that a reader with a pin on that block needs.
    pub fn with_pinned_header(self, header: Option<&Header>) -> Self {
        Self { pinned_header: header.map(|header| const_hex::encode(encode(header))), ..self }
    }

    /// Verifies it, and returns what it shows about its `subject`. Take `genesis` from your own genesis file, never
    /// from a node.
    pub fn check(&self, genesis: &Hash) -> Result<Proven, InvalidProof> {
        self.check_pinned(genesis, None)
    }

    /// Like [`Self::check`]. With a pin, the signers must be the validators in office after that block, or later ones,
    /// so that retired validators' keys cannot forge it.
    pub fn check_pinned(&self, genesis: &Hash, pin: Option<&Pin>) -> Result<Proven, InvalidProof> {
        if ![BLOCK_FORMAT, RECEIPT_FORMAT].contains(&self.format) {
            return Err(InvalidProof::Format(self.format));
        }
        let trust = trust(genesis, self.genesis_hash, pin, self.pinned_header.as_deref())?;
        let proven = match (self.format, self.subject) {
            (RECEIPT_FORMAT, _) => from_hex::<ReceiptProof>(&self.proof, genesis)?.check_with(&trust),
            (_, ProofSubject::Transaction { .. }) => {
                from_hex::<TransactionProof>(&self.proof, genesis)?.check_with(&trust)
            }
            (_, ProofSubject::Account { .. }) => {
                from_hex::<AccountProof>(&self.proof, genesis)?.check_with(&trust)
            }
        }?;
        let subject = match &proven.fact {
            Fact::Transaction(entry) => ProofSubject::Transaction { id: entry.transaction.id() },
            Fact::Receipt(_, receipt) => ProofSubject::Transaction { id: receipt.id },
            Fact::Account(key, _) => ProofSubject::Account { key: *key },
            _ => return Err(InvalidProof::OtherSubject),
        };
        (subject == self.subject).then_some(proven).ok_or(InvalidProof::OtherSubject)
    }
}
