//! Which keys act for an account now. But for `account_of`, that is a node's word, and serves only to show files and
//! to tell who has yet to sign them.

use anyhow::Result;
use paxledger_client::Wallet;
use paxledger_client::api::FullAccount;
use paxledger_client::query::{Full, GetAccount};
use paxledger_crypto::{PublicKey, SecretKey, Signer};
use paxledger_ledger::Signers;

use super::Resolver;

impl Resolver {
    fn reported(&self, key: &PublicKey) -> Option<FullAccount> {
        self.is_online().then(|| self.client.query(&Full(GetAccount::new(key.to_string()))).ok()).flatten()
    }

    /// The account that a key was appointed for, or else the key itself. It takes the wallet's proof, since a node
    /// could otherwise have a custodian sign for a customer.
    pub fn account_of(&self, key: &SecretKey) -> Result<PublicKey> {
        if self.genesis.is_some() {
            return Ok(self.appointed_for(&key.public_key()).unwrap_or(key.public_key()));
        }
        match Wallet::open(self.client.clone(), key.clone()) {
            Err(cause) if cause.reason() == Some("not_found") => Ok(key.public_key()),
            wallet => Ok(wallet?.account()),
        }
    }

    fn appointed_for(&self, key: &PublicKey) -> Option<PublicKey> {
        match &self.genesis {
            Some(genesis) => Some(genesis.records().signing_key(key)?.account),
            None => Some(self.reported(key)?.acts_for?.key),
        }
    }

    /// As [`Self::name`], for a key that signs, and so may have replaced an account's own.
    pub fn signer_name(&self, key: &PublicKey) -> String {
        let name = self.name(key);
        let account = (name == key.to_string()).then(|| self.appointed_for(key)).flatten();
        account.map_or(name, |account| format!("{key}, a key of {}", self.name(&account)))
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
