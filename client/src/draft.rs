//! A transaction before it is signed.

use paxledger_crypto::{Hash, PublicKey, Signer};
use paxledger_ledger::{Action, Intent, Leg, Transaction};

use crate::error::ClientError;
use crate::random::distant_expiry;

/// A transaction that has no sender or nonce yet. Each signing of it makes a separate transaction.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Draft {
    action: Action,
    memo: String,
    expires_at: Option<u64>,
}

impl Draft {
    /// A draft of any action, with no memo and the default expiry.
    pub fn new(action: Action) -> Self {
        Self { action, memo: String::new(), expires_at: None }
    }

    /// A payment to one account. `amount` is in base units: 1050 is 10.50 of an asset with two decimals.
    pub fn transfer(to: PublicKey, asset: &str, amount: u128) -> Self {
        Self::new(Action::Transfer(vec![Leg { to, asset: asset.to_owned(), amount }]))
    }

    /// Adds a note of at most 256 bytes, which every reader of the ledger can see.
    pub fn with_memo(self, memo: &str) -> Self {
        Self { memo: memo.to_owned(), ..self }
    }

    /// Sets the time after which it cannot run, in Unix milliseconds, or 0 for never.
    ///
    /// The default is a random time 30 to 60 days ahead. That gives two identical payments different ids, even if two
    /// programs with one key give them the same nonce.
    pub fn expiring_at(self, unix_ms: u64) -> Self {
        Self { expires_at: Some(unix_ms), ..self }
    }

    pub(crate) fn is_universal(&self) -> bool {
        self.action.is_universal()
    }

    /// Signs it with a nonce of your choice, without any node. Give 0 for an anchor, which uses no nonce.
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
