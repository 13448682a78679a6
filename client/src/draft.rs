use paxledger_crypto::{Hash, PublicKey, Signer};
use paxledger_ledger::{Action, Intent, Leg, Transaction};

use crate::ClientError;
use crate::random::distant_expiry;

/// A transaction that has no sender or nonce yet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Draft {
    action: Action,
    memo: String,
    expires_at: Option<u64>,
}

impl Draft {
    pub fn new(action: Action) -> Self {
        Self { action, memo: String::new(), expires_at: None }
    }

    /// `amount` is in base units.
    pub fn transfer(to: PublicKey, asset: &str, amount: u128) -> Self {
        Self::new(Action::Transfer(vec![Leg { to, asset: asset.to_owned(), amount }]))
    }

    pub fn with_memo(self, memo: &str) -> Self {
        Self { memo: memo.to_owned(), ..self }
    }

    /// In Unix milliseconds, or 0 for never. The default is a random time 30 to 60 days ahead, which keeps
    /// two like payments apart even if two programs with one key give them the same nonce.
    pub fn expiring_at(self, unix_ms: u64) -> Self {
        Self { expires_at: Some(unix_ms), ..self }
    }

    pub(crate) fn is_universal(&self) -> bool {
        self.action.is_universal()
    }

    /// It needs no node. An anchor's nonce is 0.
    pub fn sign(&self, genesis: &Hash, nonce: u64, signer: &dyn Signer) -> Result<Transaction, ClientError> {
        let expires_at = match self.expires_at {
            Some(time) => time,
            None if self.is_universal() => 0,
            None => distant_expiry()?,
        };
        let Self { action, memo, .. } = self.clone();
        Ok(Intent { sender: signer.public_key(), nonce, expires_at, memo, action }.sign(genesis, signer)?)
    }
}
