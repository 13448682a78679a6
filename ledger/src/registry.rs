//! The part of the state that governance changes: who runs the ledger, and in what roles.

use std::collections::{BTreeMap, BTreeSet};

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey};

use crate::{RulesSchedule, ValidatorSets};

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Registry {
    pub chain_id: String,
    pub validators: ValidatorSets,
    pub observers: Vec<Member>,
    /// Hints for the nodes that proposals have added.
    pub addresses: BTreeMap<PublicKey, Vec<String>>,
    pub admins: Admins,
    pub registrars: BTreeSet<PublicKey>,
    /// An asset's place in this list is its [`crate::AssetId`].
    pub assets: Vec<Asset>,
    pub rules: RulesSchedule,
}

impl Registry {
    /// With no observers, roles or assets.
    pub fn new(chain_id: &str, validators: ValidatorSets) -> Self {
        Self {
            chain_id: chain_id.to_owned(),
            validators,
            observers: Vec::new(),
            addresses: BTreeMap::new(),
            admins: Admins::default(),
            registrars: BTreeSet::new(),
            assets: Vec::new(),
            rules: RulesSchedule::default(),
        }
    }

    pub(crate) fn hash(&self) -> Hash {
        Hash::tagged("paxledger/registry/1", self)
    }

    /// The observer, or the validator of any epoch, with this key.
    pub fn member(&self, key: &PublicKey) -> Option<&Member> {
        let validators = self.validators.all().rev().flat_map(|set| set.members());
        self.observers.iter().chain(validators).find(|member| member.key == *key)
    }
}

/// A node.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, BorshSerialize, BorshDeserialize)]
pub struct Member {
    pub name: String,
    pub key: PublicKey,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Admins {
    pub threshold: u32,
    pub accounts: BTreeSet<PublicKey>,
}

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct Asset {
    pub code: String,
    pub decimals: u8,
    pub issuer: Option<PublicKey>,
    /// All that accounts have of it, available or held.
    pub supply: u128,
    pub frozen_accounts: u64,
}

impl Asset {
    pub fn new(code: &str, decimals: u8, issuer: Option<PublicKey>) -> Self {
        Self { code: code.to_owned(), decimals, issuer, supply: 0, frozen_accounts: 0 }
    }
}
