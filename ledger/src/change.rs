//! What a proposal can change, and what each change does to the registry.

use std::collections::BTreeSet;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::PublicKey;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::limits::{MAX_ASSETS, MAX_OBSERVERS, MAX_REGISTRARS, MAX_VALIDATORS};
use crate::{Admins, Asset, Failure, Height, Member, Parameters, Registry};

/// One change that a governance proposal makes.
#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[borsh(use_discriminant = true)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[repr(u8)]
#[non_exhaustive]
pub enum Change {
    /// Replaces the admins and their threshold.
    SetAdmins {
        /// How many admins must approve a proposal: from 1 to their number.
        threshold: u32,
        /// Distinct accounts, which must exist.
        accounts: Vec<PublicKey>,
    } = 0,
    /// Adds a validator, from the next epoch. An observer with this key is promoted.
    AddValidator(NewMember) = 1,
    /// Removes a validator, from the next epoch. At least one must be left.
    RemoveValidator {
        /// The validator's node key.
        key: PublicKey,
    } = 2,
    /// Adds a node that follows the chain and does not vote.
    AddObserver(NewMember) = 3,
    /// Removes an observer.
    RemoveObserver {
        /// The observer's node key.
        key: PublicKey,
    } = 4,
    /// Adds an asset with no supply.
    AddAsset {
        /// Such as `USD`. It must not be in use, and never changes.
        code: String,
        /// From 0 to 38. With 2, a base unit is 0.01. It never changes.
        decimals: u8,
        /// The account that may mint, burn, freeze and unfreeze it, if any.
        issuer: Option<PublicKey>,
    } = 5,
    /// Replaces an asset's issuer.
    SetIssuer {
        /// The asset's code.
        asset: String,
        /// With none, nobody can mint, burn, freeze or unfreeze the asset.
        issuer: Option<PublicKey>,
    } = 6,
    /// Lets an account open accounts.
    AddRegistrar {
        /// It must exist.
        account: PublicKey,
    } = 7,
    /// Takes away an account's right to open accounts.
    RemoveRegistrar {
        /// It must be a registrar.
        account: PublicKey,
    } = 8,
    /// Changes consensus parameters, from the next epoch.
    SetParameters(NewParameters) = 9,
    /// Schedules the next version of the rules, in place of any switch that is still ahead. Naming the version in
    /// force calls that switch off.
    SetRules {
        /// The version in force, or the one after it.
        version: u32,
        /// The first block under it: at least two after the block in which this change runs.
        from_height: Height,
    } = 10,
}

/// A node that a proposal adds, as a validator or an observer.
#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields)]
pub struct NewMember {
    /// Unique among validators and observers.
    pub name: String,
    /// The node's Ed25519 public key.
    pub key: PublicKey,
    /// Where other nodes may reach it, written as in a genesis file.
    #[serde(default)]
    pub addresses: Vec<String>,
}

/// Consensus parameters to change. One that is left out keeps its value.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    BorshSerialize,
    BorshDeserialize,
    Serialize,
    Deserialize,
    JsonSchema,
)]
#[serde(deny_unknown_fields)]
pub struct NewParameters {
    /// How long transactions wait before the leader starts a block.
    pub block_interval_ms: Option<u64>,
    /// The shorter wait that applies when a block is urgent. At most `block_interval_ms`.
    pub min_block_gap_ms: Option<u64>,
    /// How long validators wait for a block before they replace the leader.
    pub view_timeout_ms: Option<u64>,
    /// How many bytes of one validator's batches may be waiting for a block.
    pub lane_window_bytes: Option<u64>,
}

impl NewParameters {
    fn over(&self, old: Parameters) -> Parameters {
        Parameters {
            block_interval_ms: self.block_interval_ms.unwrap_or(old.block_interval_ms),
            min_block_gap_ms: self.min_block_gap_ms.unwrap_or(old.min_block_gap_ms),
            view_timeout_ms: self.view_timeout_ms.unwrap_or(old.view_timeout_ms),
            lane_window_bytes: self.lane_window_bytes.unwrap_or(old.lane_window_bytes),
        }
    }
}

/// A copy of the registry that changes are tried on. The newest validator set is held apart, so that all of a
/// proposal's changes to it make one new epoch.
struct Draft<'a> {
    registry: Registry,
    validators: Vec<Member>,
    parameters: Parameters,
    height: Height,
    has_account: &'a dyn Fn(&PublicKey) -> bool,
}

impl Registry {
    /// The registry after all of `changes` have run in block `height`.
    pub(crate) fn changed(
        &self,
        changes: &[Change],
        height: Height,
        has_account: &dyn Fn(&PublicKey) -> bool,
    ) -> Result<Self, Failure> {
        let newest = self.validators.newest();
        let mut draft = Draft {
            registry: self.clone(),
            validators: newest.members().to_vec(),
            parameters: newest.parameters,
            height,
            has_account,
        };
        changes.iter().try_for_each(|change| draft.apply(change))?;
        let Draft { mut registry, validators, parameters, .. } = draft;
        Failure::InvalidParameters.unless(parameters.min_block_gap_ms <= parameters.block_interval_ms)?;
        Failure::LimitReached.unless(
            validators.len() <= MAX_VALIDATORS
                && registry.observers.len() <= MAX_OBSERVERS
                && registry.registrars.len() <= MAX_REGISTRARS
                && registry.assets.len() <= MAX_ASSETS,
        )?;
        registry.validators.schedule(validators, parameters, height)?;
        registry.observers.sort();
        registry.forget_addresses_of_those_gone(height);
        Ok(registry)
    }

    fn forget_addresses_of_those_gone(&mut self, height: Height) {
        let current = self.validators.at(height).epoch;
        let validators =
            self.validators.all().filter(|set| set.epoch >= current).flat_map(|set| set.members());
        let members: BTreeSet<_> = validators.chain(&self.observers).map(|member| member.key).collect();
        self.addresses.retain(|key, _| members.contains(key));
    }
}

impl Draft<'_> {
    fn apply(&mut self, change: &Change) -> Result<(), Failure> {
        match change {
            Change::SetAdmins { threshold, accounts } => {
                self.require_accounts(accounts)?;
                let accounts = accounts.iter().copied().collect();
                self.registry.admins = Admins { threshold: *threshold, accounts };
                Failure::Ungovernable
                    .unless((1..=self.registry.admins.accounts.len()).contains(&(*threshold as usize)))?;
            }
            Change::AddValidator(new) => {
                self.registry.observers.retain(|observer| observer.key != new.key);
                let member = self.enrol(new)?;
                self.validators.push(member);
            }
            Change::AddObserver(new) => {
                let member = self.enrol(new)?;
                self.registry.observers.push(member);
            }
            Change::RemoveValidator { key } => remove(&mut self.validators, key)?,
            Change::RemoveObserver { key } => remove(&mut self.registry.observers, key)?,
            Change::AddAsset { code, decimals, issuer } => {
                self.require_accounts(issuer.as_slice())?;
                Failure::AssetExists.unless(self.registry.assets.iter().all(|asset| asset.code != *code))?;
                self.registry.assets.push(Asset::new(code, *decimals, *issuer));
            }
            Change::SetIssuer { asset: code, issuer } => {
                self.require_accounts(issuer.as_slice())?;
                let asset = self.registry.assets.iter_mut().find(|asset| asset.code == *code);
                asset.ok_or(Failure::UnknownAsset)?.issuer = *issuer;
            }
            Change::AddRegistrar { account } => {
                self.require_accounts(&[*account])?;
                self.registry.registrars.insert(*account);
            }
            Change::RemoveRegistrar { account } => {
                Failure::UnknownAccount.unless(self.registry.registrars.remove(account))?
            }
            Change::SetParameters(new) => self.parameters = new.over(self.parameters),
            Change::SetRules { version, from_height } => {
                self.registry.rules.set(*version, *from_height, self.height)?
            }
        }
        Ok(())
    }

    fn require_accounts(&self, keys: &[PublicKey]) -> Result<(), Failure> {
        Failure::UnknownAccount.unless(keys.iter().all(self.has_account))
    }

    fn enrol(&mut self, NewMember { name, key, addresses }: &NewMember) -> Result<Member, Failure> {
        for member in self.validators.iter().chain(&self.registry.observers) {
            Failure::MemberExists.unless(member.key != *key)?;
            Failure::NameTaken.unless(member.name != *name)?;
        }
        if !addresses.is_empty() {
            self.registry.addresses.insert(*key, addresses.clone());
        }
        Ok(Member { name: name.clone(), key: *key })
    }
}

fn remove(members: &mut Vec<Member>, key: &PublicKey) -> Result<(), Failure> {
    members.remove(members.iter().position(|member| member.key == *key).ok_or(Failure::UnknownMember)?);
    Ok(())
}
