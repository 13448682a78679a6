//! A transaction as the API carries it. JSON text is never hashed or signed.

use paxledger_crypto::{Hash, PublicKey, Signature};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Action, Intent, Malformed, Transaction};

/// An unknown field is refused: it would not be signed, and is most often a misspelt one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a transaction object")]
#[schemars(rename = "Transaction")]
#[non_exhaustive]
pub struct TransactionJson {
    pub sender: PublicKey,
    pub nonce: u64,
    #[serde(default)]
    pub expires_at: u64,
    #[serde(default)]
    pub memo: String,
    pub action: Action,
    pub signature: Signature,
}

impl TransactionJson {
    pub fn into_parts(self) -> (Intent, Signature) {
        let Self { sender, nonce, expires_at, memo, action, signature } = self;
        (Intent { sender, nonce, expires_at, memo, action }, signature)
    }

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
