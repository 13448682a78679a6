//! A transaction as the API carries it. JSON text is never hashed or signed.

use paxledger_crypto::{Hash, PublicKey, Signature};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Action, Intent, Malformed, Transaction};

/// A signed transaction. An unknown field is refused: it would not be signed, and is most often a misspelt one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a transaction object")]
#[schemars(rename = "Transaction")]
#[non_exhaustive]
pub struct TransactionJson {
    /// The account that signs it.
    pub sender: PublicKey,
    /// Counts from 0 for each sender.
    pub nonce: u64,
    /// When it can no longer run, in Unix milliseconds. 0 means never.
    #[serde(default)]
    pub expires_at: u64,
    /// Free text of up to 256 bytes, which stays on the ledger.
    #[serde(default)]
    pub memo: String,
    /// What the transaction does.
    pub action: Action,
    /// The sender's Ed25519 signature, over the transaction's binary form and not over this JSON.
    pub signature: Signature,
}

impl TransactionJson {
    /// Splits it with no check at all.
    pub fn into_parts(self) -> (Intent, Signature) {
        let Self { sender, nonce, expires_at, memo, action, signature } = self;
        (Intent { sender, nonce, expires_at, memo, action }, signature)
    }

    /// Checks its form and works out its id. The signature is not verified.
    pub fn into_transaction(self, genesis: &Hash) -> Result<Transaction, Malformed> {
        let (intent, signature) = self.into_parts();
        Transaction::new(intent, signature, genesis)
    }
}

impl From<&Transaction> for TransactionJson {
    fn from(transaction: &Transaction) -> Self {
        let Intent { sender, nonce, expires_at, memo, action } = transaction.intent().clone();
        Self { sender, nonce, expires_at, memo, action, signature: *transaction.signature() }
    }
}
