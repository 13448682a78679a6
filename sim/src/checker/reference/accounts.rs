//! What is kept about an account, and how one is opened.

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Failure, Height, Recovery, Signers};

use super::Reference;

#[derive(Clone, Default)]
pub struct Holder {
    /// Every name that it has had, in the order in which they were last given.
    pub names: Vec<String>,
    pub opened_by: Option<PublicKey>,
    pub signers: Option<Signers>,
    pub custodian: Option<PublicKey>,
    /// The keys that have taken over, oldest first, each with its block.
    pub successors: Vec<(PublicKey, Height)>,
    pub recovery: Option<Recovery>,
    pub heir: Option<Heir>,
    pub suspended_since: Option<Height>,
    /// The block in which its last suspension ended.
    pub suspended_through: Option<Height>,
}

/// The key that a recovery will bring.
#[derive(Clone, Copy)]
pub struct Heir {
    pub key: PublicKey,
    pub named_in: Height,
    pub due_at: u64,
}

impl Reference {
    /// Whether the key has nonces.
    pub(super) fn knows(&self, key: &PublicKey) -> bool {
        self.holders.contains_key(key) || self.appointed.contains_key(key)
    }

    /// `None`, and an objection, if there is no such account.
    pub(super) fn holder_mut(&mut self, account: &PublicKey) -> Option<&mut Holder> {
        self.require_accounts([account]);
        self.holders.get_mut(account)
    }

    pub(super) fn require_accounts<'a>(&mut self, keys: impl IntoIterator<Item = &'a PublicKey>) {
        self.require(keys.into_iter().all(|key| self.holders.contains_key(key)), Failure::UnknownAccount);
    }

    pub(super) fn require_registrar(&mut self, actor: PublicKey) {
        self.require(self.council.registrars.contains(&actor), Failure::NotPermitted);
    }

    pub(super) fn open(&mut self, registrar: PublicKey, key: PublicKey, name: Option<&str>, holder: Holder) {
        self.require_registrar(registrar);
        self.require(!self.knows(&key), Failure::AccountExists);
        let opened_by = (self.rules_version() > 1).then_some(registrar);
        self.holders.insert(key, Holder { opened_by, ..holder });
        name.into_iter().for_each(|name| self.give_name(key, name, Some(registrar)));
    }

    pub(super) fn open_joint(
        &mut self,
        registrar: PublicKey,
        name: Option<&str>,
        signers: &Signers,
        id: &Hash,
    ) {
        self.require_secret_keys(signers);
        let key = PublicKey(Hash::tagged("paxledger/joint-account/1", id).0);
        self.open(registrar, key, name, Holder { signers: Some(signers.clone()), ..Holder::default() });
    }

    pub(super) fn open_keyless(
        &mut self,
        registrar: PublicKey,
        custodian: PublicKey,
        names: &[String],
        id: &Hash,
    ) {
        let is_fit = self.holder_mut(&custodian).is_none_or(|holder| {
            holder.custodian.is_none() && (custodian == registrar || holder.opened_by == Some(registrar))
        });
        self.require(is_fit, Failure::UnusableCustodian);
        for (name, index) in names.iter().zip(0u32..) {
            let key = PublicKey(Hash::tagged("paxledger/keyless-account/1", &(id, index)).0);
            self.open(registrar, key, Some(name), Holder { custodian: Some(custodian), ..Holder::default() });
        }
    }
}
