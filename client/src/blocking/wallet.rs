//! The blocking wallet. Each method runs its namesake of the async wallet.

use paxledger_api::Receipt;
use paxledger_crypto::{Hash, PublicKey, Signer};
use paxledger_ledger::Transaction;

use super::client::Client;
use super::executor::block_on;
use crate::draft::Draft;
use crate::error::ClientError;
use crate::wallet::{AsyncWallet, Reserved};

/// Signs and sends for one account, and hands out that account's nonces. Share one among all threads that use the key.
pub struct Wallet(AsyncWallet);

impl Wallet {
    /// Asks the nodes for the [genesis hash](Client::genesis_hash) and the account's
    /// [next nonce](Client::next_nonce). It fails if the key has no account.
    pub fn open(client: Client, signer: impl Signer + 'static) -> Result<Self, ClientError> {
        block_on(AsyncWallet::open(client.0, signer)).map(Self)
    }

    /// The id of the account that it sends from. That differs from [`Self::public_key`] once the account's first key has
    /// been replaced by this one.
    pub fn account(&self) -> PublicKey {
        self.0.account()
    }

    /// The key that it signs with.
    pub fn public_key(&self) -> PublicKey {
        self.0.public_key()
    }

    /// The ledger that it signs for. Its signatures are void on any other.
    pub fn genesis_hash(&self) -> Hash {
        self.0.genesis_hash()
    }

    /// Signs a draft, sends it and waits for the outcome, as [`Self::settle`] does. Each call is a payment of its own,
    /// unless the draft has a [reference](Draft::with_reference). If that is used, the call gives the first receipt, or
    /// [`ClientError::ReferenceConflict`] if the terms differ.
    ///
    /// If another program takes its nonce, it signs again, but only on proof that the first transaction can never run.
    pub fn send(&self, draft: &Draft) -> Result<Receipt, ClientError> {
        block_on(self.0.send(draft))
    }

    /// Signs with the lowest free nonce, and sends nothing. To survive a crash, store the transaction before you
    /// settle it, and [`Self::adopt`] it after the restart.
    pub fn sign(&self, draft: &Draft) -> Result<Reserved<'_>, ClientError> {
        self.0.sign(draft)
    }

    /// Takes over a transaction that this key signed earlier, and that may have been sent, so that you can settle it.
    pub fn adopt(&self, transaction: Transaction) -> Reserved<'_> {
        self.0.adopt(transaction)
    }

    /// The transactions that hold a nonce, have no known outcome, and that no call is waiting for. They may still run.
    pub fn unfinished(&self) -> Vec<Transaction> {
        self.0.unfinished()
    }

    /// Sends signed transactions as [`Client::deliver_all`] does, with a result for each, in order. Only a
    /// `pending` receipt and [`ClientError::InDoubt`] leave open whether one will run.
    ///
    /// [Unfinished](Self::unfinished) transactions with lower nonces are sent too. If a transaction was never sent, or
    /// is proven to have expired, its nonce goes to the next one that is signed. If a later transaction already waits
    /// for that nonce, the wallet uses it up with a cancellation.
    pub fn settle(&self, transactions: Vec<Reserved<'_>>) -> Vec<Result<Receipt, ClientError>> {
        block_on(self.0.settle(transactions))
    }
}
