//! Which keys act for an account now. No proof shows that, so it is a node's word, and serves only where a lie can
//! do no more than make a transaction fail.

use anyhow::Result;
use paxledger_client::api::FullAccount;
use paxledger_client::query::{Full, GetAccount};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Signers;

use super::Resolver;

impl Resolver {
    fn reported(&self, key: &PublicKey) -> Option<FullAccount> {
        self.is_online().then(|| self.client.query(&Full(GetAccount::new(key.to_string()))).ok()).flatten()
    }

    /// The account that a key was appointed for, or else the key itself.
    pub fn account_of(&self, key: &PublicKey) -> Result<PublicKey> {
        if let Some(genesis) = &self.genesis {
            return Ok(genesis.records().signing_key(key).map_or(*key, |signing| signing.account));
        }
        match self.client.query(&Full(GetAccount::new(key.to_string()))) {
            Err(cause) if cause.reason() == Some("not_found") => Ok(*key),
            found => Ok(found?.acts_for.map_or(*key, |account| account.key)),
        }
    }

    /// As [`Self::name`], for a key that signs, and so may have replaced an account's own.
    pub fn signer_name(&self, key: &PublicKey) -> String {
        let name = self.name(key);
        let may_be_appointed = name == key.to_string() && self.assets.is_some();
        match may_be_appointed.then(|| self.account_of(key).ok()).flatten() {
            Some(account) if account != *key => format!("{key}, a key of {}", self.name(&account)),
            _ => name,
        }
    }

    /// The keys whose cosignatures count for an account, and how many of them it needs.
    pub fn keys_that_sign_for(&self, account: &PublicKey) -> Signers {
        let account = self.reported(account).and_then(|found| found.custodian).map_or(*account, |it| it.key);
        let Signers { threshold, keys } =
            self.signers_of(&account).unwrap_or(Signers { threshold: 1, keys: vec![account] });
        let present = |key: PublicKey| self.reported(&key).and_then(|found| found.signing_key).unwrap_or(key);
        Signers { threshold, keys: keys.into_iter().map(present).collect() }
    }
}
