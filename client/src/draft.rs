//! A transaction before it is signed.

use paxledger_api::AccountReference;
use paxledger_crypto::{Hash, PublicKey, Signer};
use paxledger_ledger::{Action, Cosignature, Height, Intent, Leg, Transaction, appointment_id};
use unicode_normalization::UnicodeNormalization;

use crate::error::ClientError;
use crate::random::distant_expiry;

/// A transaction that has no sender or nonce yet. Each signing of it makes a separate transaction.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Draft {
    action: Action,
    memo: String,
    expires_at: Option<u64>,
    reference: Option<String>,
    checked_height: Height,
    /// The accounts that it is wrapped for, from the inside out.
    accounts: Vec<PublicKey>,
}

impl Draft {
    /// A draft of any action, with no memo and the default expiry.
    pub fn new(action: Action) -> Self {
        Self {
            action,
            memo: String::new(),
            expires_at: None,
            reference: None,
            checked_height: 0,
            accounts: Vec::new(),
        }
    }

    /// A payment to one account. `amount` is in base units: 1050 is 10.50 of an asset with two decimals.
    pub fn transfer(to: PublicKey, asset: &str, amount: u128) -> Self {
        Self::new(Action::Transfer(vec![Leg { to, asset: asset.to_owned(), amount }]))
    }

    /// Makes `new_key` the controller of `account`, on the ledger with this genesis hash. That is at once if the account
    /// sends it, and after the delay if its recovery account does. `new_key` signs its appointment here.
    pub fn replace_key(genesis: &Hash, account: PublicKey, new_key: &dyn Signer) -> Self {
        let appointment = appointment_id(genesis, &account, &new_key.public_key());
        Self::new(Action::ReplaceKey { account, new_key: Box::new(Cosignature::new(&appointment, new_key)) })
    }

    /// Has it done as a keyless account in the sender's custody. A wallet wraps it for the sender's own account itself, if
    /// its key has replaced that account's. When you sign with no wallet, call this for that account too, last.
    pub fn for_account(mut self, account: PublicKey) -> Self {
        self.accounts.push(account);
        self
    }

    /// Adds a reference of at most 128 bytes, such as an invoice's number. The paying account can use it only once, so a
    /// wallet's `send` of this draft may be repeated, by any program that has the key. It is put into Unicode's form NFC.
    pub fn with_reference(self, reference: &str) -> Self {
        Self { reference: Some(reference.nfc().collect()), ..self }
    }

    /// Says up to which block the reference is unused, for a draft that you sign yourself. **Take the height only from
    /// `check_references`.** The default of 0 is safe, but fails once the ledger has forgotten a reference of the account.
    pub fn checked_to(self, height: Height) -> Self {
        Self { checked_height: height, ..self }
    }

    /// Its reference, with the account that would use it if `sender`'s account sent it.
    pub fn reference(&self, sender: PublicKey) -> Option<AccountReference> {
        Some(AccountReference::new(
            self.accounts.first().copied().unwrap_or(sender),
            self.reference.as_ref()?,
        ))
    }

    /// Whether a transaction has this draft's terms: the same action, whatever its memo, expiry and wrappers. When a hold
    /// lapses is no term either, since a retry works that out anew.
    pub fn matches(&self, transaction: &Transaction) -> bool {
        match (self.action.innermost(), transaction.effective_action().1) {
            (Action::Hold { leg: own, .. }, Action::Hold { leg: other, .. }) => own == other,
            (own, other) => own == other,
        }
    }

    /// The action as it is signed, within its reference and its `act_for`s.
    pub fn to_action(&self) -> Action {
        let (action, checked_height) = (self.action.clone(), self.checked_height);
        let action = match self.reference.clone() {
            Some(reference) => Action::Referenced { reference, checked_height, action: Box::new(action) },
            None => action,
        };
        self.accounts.iter().copied().fold(action, Action::for_account)
    }

    /// This draft as `key` must sign it, which is `account`'s own key or a signing key for it.
    pub fn sent_by(mut self, key: PublicKey, account: PublicKey) -> Self {
        self.accounts.retain(|wrapped_for| *wrapped_for != account);
        let is_wrapped = matches!(self.action, Action::ActFor { account: own, .. } if own == account);
        if key != account && self.action.needs_account() && !is_wrapped {
            self.for_account(account)
        } else {
            self
        }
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
        let (action, memo) = (self.to_action(), self.memo.clone());
        Ok(Intent { sender: signer.public_key(), nonce, expires_at, memo, action }.sign(genesis, signer)?)
    }
}
