//! What a proposal can change. `execute/changes.rs` has what each change does.

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::PublicKey;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{AssetPolicy, Height, Parameters};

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
    /// Replaces an asset's issuer. From version 2 of the rules that waits for the present issuer's consent, or else 30 days.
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
    /// Sets what an asset's issuer may do. It fails while anybody holds the asset, so put it beside `AddAsset`.
    SetAssetPolicy {
        /// The asset's code.
        asset: String,
        /// It replaces the whole policy.
        policy: AssetPolicy,
    } = 11,
    /// Reserves the names that begin with a prefix for one registrar, or frees them. Existing names stay as they are.
    ReservePrefix {
        /// Such as `north/`.
        prefix: String,
        /// With none, any registrar may give such names.
        registrar: Option<PublicKey>,
    } = 12,
    /// Stops an account from acting, also for the accounts in its custody, or lets it act again.
    SetSuspended {
        /// It keeps its money, and can be paid.
        account: PublicKey,
        /// False lifts a suspension.
        suspended: bool,
    } = 13,
    /// Gives any account another name, whoever has opened it and whatever prefixes are reserved.
    RenameAccount {
        /// Its old name is never given to another.
        account: PublicKey,
        /// It must not be in use.
        name: String,
    } = 14,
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
    pub(crate) fn over(&self, old: Parameters) -> Parameters {
        Parameters {
            block_interval_ms: self.block_interval_ms.unwrap_or(old.block_interval_ms),
            min_block_gap_ms: self.min_block_gap_ms.unwrap_or(old.min_block_gap_ms),
            view_timeout_ms: self.view_timeout_ms.unwrap_or(old.view_timeout_ms),
            lane_window_bytes: self.lane_window_bytes.unwrap_or(old.lane_window_bytes),
        }
    }
}
