//! The names and keys of a file's accounts, or of its nodes.

use std::collections::{BTreeMap, BTreeSet};

use curve25519_dalek::edwards::CompressedEdwardsY;
use paxledger_crypto::PublicKey;
use paxledger_ledger::limits::MAX_NAME_BYTES;

use crate::{GenesisError, Result, file};

pub(crate) fn check_name(place: &str, name: &str, max_bytes: usize) -> Result<()> {
    paxledger_ledger::check_name(name, max_bytes).map_err(|cause| GenesisError::at(place, cause))
}

/// Names and keys, each of which may stand once.
#[derive(Default)]
pub(crate) struct Directory {
    keys: BTreeSet<PublicKey>,
    names: BTreeMap<String, PublicKey>,
}

impl Directory {
    pub fn of(accounts: &[file::Account]) -> Result<Self> {
        let mut directory = Self::default();
        for (place, account) in accounts.iter().enumerate() {
            let (place, name) = (format!("accounts[{place}]"), account.name.as_deref());
            // A joint account's key is a hash, and half of all hashes are no point of the curve.
            if account.signers.is_some() && CompressedEdwardsY(account.key.0).decompress().is_none() {
                directory.insert(&place, name, account.key)?;
            } else {
                directory.add(&place, name, account.key)?;
            }
        }
        Ok(directory)
    }

    pub fn add(&mut self, place: &str, name: Option<&str>, key: PublicKey) -> Result<()> {
        if !key.is_sound() {
            let cause = "not a usable Ed25519 public key; `paxledger key show FILE` prints one";
            return Err(GenesisError::at(format!("{place}.key"), cause));
        }
        self.insert(place, name, key)
    }

    fn insert(&mut self, place: &str, name: Option<&str>, key: PublicKey) -> Result<()> {
        if !self.keys.insert(key) {
            return Err(GenesisError::at(format!("{place}.key"), format!("duplicate key {key}")));
        }
        let Some(name) = name else { return Ok(()) };
        let place = format!("{place}.name");
        check_name(&place, name, MAX_NAME_BYTES)?;
        match self.names.insert(name.to_owned(), key) {
            Some(_) => Err(GenesisError::at(place, format!("duplicate name {name:?}"))),
            None => Ok(()),
        }
    }

    /// The key of the account that the file refers to, by key or by name. `place` is for the error.
    pub fn find(&self, place: String, account: &str) -> Result<PublicKey> {
        let by_key = account.parse().ok().filter(|key| self.keys.contains(key));
        let found = by_key.or_else(|| self.names.get(account).copied());
        found.ok_or_else(|| {
            GenesisError::at(place, format!("{account:?} is not the name or key of an account"))
        })
    }
}
