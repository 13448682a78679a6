//! One key's transactions: their nonces, their delivery, and the gaps that they could leave.

mod errand;
mod nonces;

use std::sync::{Mutex, MutexGuard, PoisonError};

use paxledger_crypto::{Hash, PublicKey, Signer};
use paxledger_ledger::{Action, Transaction};

use self::errand::Errand;
use self::nonces::Nonces;
use crate::api::{Receipt, ReceiptStatus, Wait};
use crate::courier::Courier;
use crate::{Client, ClientError, Draft};

/// How often [`Wallet::send`] signs again after another program has taken its nonce.
const MAX_SIGNINGS: usize = 100;

/// Signs and sends for one account. Share one among all threads that use the key.
pub struct Wallet {
    client: Client,
    signer: Box<dyn Signer>,
    genesis: Hash,
    nonces: Mutex<Nonces>,
}

/// A signed transaction that holds its nonce, and that no other caller sends.
///
/// Dropped unsent, it gives the nonce back. Dropped after it may have been sent, it goes along with the
/// wallet's later transactions, which could not run without it.
pub struct Reserved<'a> {
    wallet: &'a Wallet,
    transaction: Transaction,
    may_have_arrived: bool,
}

impl Reserved<'_> {
    pub fn transaction(&self) -> &Transaction {
        &self.transaction
    }
}

impl Drop for Reserved<'_> {
    fn drop(&mut self) {
        self.wallet.nonces().let_go(&self.transaction, self.may_have_arrived);
    }
}

impl Wallet {
    /// Asks a node for the genesis hash and the account's next nonce.
    pub fn open(client: Client, signer: impl Signer + 'static) -> Result<Self, ClientError> {
        let genesis = client.status()?.genesis_hash;
        let nonces = Nonces::from(client.account(&signer.public_key().to_string())?.next_nonce);
        Ok(Self { client, signer: Box::new(signer), genesis, nonces: Mutex::new(nonces) })
    }

    pub fn public_key(&self) -> PublicKey {
        self.signer.public_key()
    }

    pub fn genesis_hash(&self) -> Hash {
        self.genesis
    }

    /// Signs, sends and waits for the outcome, as [`Self::settle`] does. It signs again only once a node has
    /// said that the first can never run because another program has taken its nonce.
    pub fn send(&self, draft: &Draft) -> Result<Receipt, ClientError> {
        let mut signings = 1;
        loop {
            let receipt = self.settle(vec![self.sign(draft)?]).remove(0)?;
            if receipt.status != ReceiptStatus::Superseded || signings == MAX_SIGNINGS {
                return Ok(receipt);
            }
            signings += 1;
        }
    }

    /// Signs under the lowest free nonce, and sends nothing. To outlive a crash, store the transaction before
    /// you settle it, and [`Self::adopt`] it afterwards.
    pub fn sign(&self, draft: &Draft) -> Result<Reserved<'_>, ClientError> {
        let sign = |nonce| draft.sign(&self.genesis, nonce, &*self.signer);
        let transaction = if draft.is_universal() { sign(0)? } else { self.nonces().reserve(sign)? };
        Ok(Reserved { wallet: self, transaction, may_have_arrived: false })
    }

    /// Takes over a transaction of this key that was signed earlier, and may have been sent.
    pub fn adopt(&self, transaction: Transaction) -> Reserved<'_> {
        if !transaction.is_universal() && transaction.intent().sender == self.public_key() {
            self.nonces().adopt(&transaction);
        }
        Reserved { wallet: self, transaction, may_have_arrived: true }
    }

    /// The transactions whose callers have stopped waiting before their outcome was known.
    pub fn unfinished(&self) -> Vec<Transaction> {
        self.nonces().abandoned(u64::MAX).cloned().collect()
    }

    /// Delivers them as [`Client::deliver_all`] does, with a result for each, in order. Only a `pending`
    /// receipt and [`ClientError::InDoubt`] leave open whether one will run.
    ///
    /// Unfinished transactions with lower nonces go along. A nonce that was refused or has expired goes to the
    /// next transaction that is signed, or is cancelled if a later one already waits for it.
    pub fn settle(&self, transactions: Vec<Reserved<'_>>) -> Vec<Result<Receipt, ClientError>> {
        let mut errand = Errand::new(self, transactions);
        let mut courier = Courier::new(&self.client, Wait::Final);
        while errand.prepare() && courier.has_time() {
            let node = courier.round(errand.parcels());
            errand.review(&node);
        }
        errand.into_results()
    }

    fn cancellation(&self, nonce: u64) -> Transaction {
        let draft = Draft::new(Action::Cancel).expiring_at(0);
        draft.sign(&self.genesis, nonce, &*self.signer).expect("a cancellation is well formed")
    }

    fn nonces(&self) -> MutexGuard<'_, Nonces> {
        // Only a signer can panic under the lock, and nothing has been changed by then.
        self.nonces.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
