//! The part of the state that governance changes: who runs the ledger, and in what roles.

use std::collections::{BTreeMap, BTreeSet};

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey};

use crate::{RulesSchedule, ValidatorSets};

/// The ledger's nodes, roles, assets and schedule of rules. Proposals change it, and issuers change each asset's
/// totals.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Registry {
    /// A name for people. What identifies the chain in signatures is the genesis hash.
    pub chain_id: String,
    /// Every validator set so far, each with its consensus parameters.
    pub validators: ValidatorSets,
    /// The nodes that follow the chain and do not vote, sorted by name.
    pub observers: Vec<Member>,
    /// Where the nodes that proposals have added may be reached, by node key. They are only hints.
    pub addresses: BTreeMap<PublicKey, Vec<String>>,
    /// Who may open and approve proposals.
    pub admins: Admins,
    /// The accounts that may open accounts.
    pub registrars: BTreeSet<PublicKey>,
    /// An asset's index in this list is its [`crate::AssetId`].
    pub assets: Vec<Asset>,
    /// The height at which each version of the rules begins.
    pub rules: RulesSchedule,
}

impl Registry {
    /// A registry with no observers, roles or assets, under version 1 of the rules.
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

/// A node that may join the network: a validator or an observer.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, BorshSerialize, BorshDeserialize)]
pub struct Member {
    /// Unique among the current validators and observers.
    pub name: String,
    /// The key with which the node signs, and authenticates its connections.
    pub key: PublicKey,
}

/// The accounts that govern the ledger. With none, no proposal can ever pass.
#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Admins {
    /// How many of them must approve a proposal.
    pub threshold: u32,
    /// They may be joint accounts.
    pub accounts: BTreeSet<PublicKey>,
}

/// A currency or other unit that accounts can hold.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct Asset {
    /// Such as `USD`. It is unique, and never changes.
    pub code: String,
    /// With 2, a base unit is 0.01. It never changes.
    pub decimals: u8,
    /// The account that may mint, burn, freeze and unfreeze it. With `None`, nobody can.
    pub issuer: Option<PublicKey>,
    /// The total in all accounts, available or held, in base units.
    pub supply: u128,
    /// How many accounts are frozen for it. At zero, transfers skip the check for freezes.
    pub frozen_accounts: u64,
}

impl Asset {
    /// An asset with no supply and nobody frozen.
    pub fn new(code: &str, decimals: u8, issuer: Option<PublicKey>) -> Self {
        Self { code: code.to_owned(), decimals, issuer, supply: 0, frozen_accounts: 0 }
    }
}
