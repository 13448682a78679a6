//! What all calls of one wallet share, and the guard that holds a nonce for one of them.

use std::sync::{Mutex, MutexGuard, PoisonError};

use paxledger_crypto::{Hash, PublicKey, Signer};
use paxledger_ledger::{Action, Transaction};

use super::nonces::Nonces;
use crate::client::AsyncClient;
use crate::draft::Draft;
use crate::error::ClientError;

/// An account's key and nonces, and the ledger that it sends to.
pub(super) struct Sender {
    pub client: AsyncClient,
    pub genesis: Hash,
    /// It differs from the signer's key if that has replaced an earlier one.
    pub account: PublicKey,
    /// Whether a node has called the key replaced or suspended. Its transactions then get the preflight checks, so that a
    /// refusal leaves none in doubt.
    pub may_be_barred: bool,
    signer: Box<dyn Signer>,
    /// Never held across an `await`, so a dropped or stalled call cannot lock the others out.
    nonces: Mutex<Nonces>,
}

/// A signed transaction that holds its nonce. Pass it to the wallet's `settle`, or drop it: until then, the wallet's
/// later transactions cannot run.
///
/// Dropped unsent, it gives the nonce back. Dropped after it may have been sent, it keeps the nonce, and the wallet sends
/// it along with its later transactions.
pub struct Reserved<'a> {
    sender: &'a Sender,
    pub(super) transaction: Transaction,
    pub(super) may_have_arrived: bool,
}

impl Reserved<'_> {
    /// The signed transaction, to store before it is sent, or for its id.
    pub fn transaction(&self) -> &Transaction {
        &self.transaction
    }
}

impl Drop for Reserved<'_> {
    fn drop(&mut self) {
        self.sender.nonces().release(&self.transaction, self.may_have_arrived);
    }
}

impl Sender {
    pub fn new(
        client: AsyncClient,
        signer: Box<dyn Signer>,
        genesis: Hash,
        account: PublicKey,
        next_nonce: u64,
    ) -> Self {
        Self {
            client,
            genesis,
            account,
            may_be_barred: false,
            signer,
            nonces: Mutex::new(Nonces::from(next_nonce)),
        }
    }

    pub fn public_key(&self) -> PublicKey {
        self.signer.public_key()
    }

    pub fn sign(&self, draft: &Draft) -> Result<Reserved<'_>, ClientError> {
        let draft = draft.clone().sent_by(self.public_key(), self.account);
        let sign = |nonce| draft.sign(&self.genesis, nonce, &*self.signer);
        let transaction = if draft.is_universal() { sign(0)? } else { self.nonces().reserve(sign)? };
        Ok(Reserved { sender: self, transaction, may_have_arrived: false })
    }

    pub fn adopt(&self, transaction: Transaction) -> Reserved<'_> {
        if !transaction.is_universal() && transaction.intent().sender == self.public_key() {
            self.nonces().adopt(&transaction);
        }
        Reserved { sender: self, transaction, may_have_arrived: true }
    }

    /// A transaction that uses up `nonce`, and does nothing else.
    pub fn cancellation(&self, nonce: u64) -> Transaction {
        let draft = Draft::new(Action::Cancel).expiring_at(0);
        draft.sign(&self.genesis, nonce, &*self.signer).expect("a cancellation is well formed")
    }

    pub fn nonces(&self) -> MutexGuard<'_, Nonces> {
        // Only a signer can panic under the lock, and nothing has been changed by then.
        self.nonces.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
