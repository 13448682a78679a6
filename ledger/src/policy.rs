//! What version 2 of the rules lets proposals settle beside the registry: assets' policies, changes of issuer that wait,
//! and reserved prefixes of names. They are among the records, since every proof holds the registry's bytes, which
//! released programs read.

use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::record::{IndexKind, Record};
use crate::{AssetId, Records};

/// The powers that an asset's issuer has beyond minting, burning and freezing. They change only while nobody holds it.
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
#[serde(default, deny_unknown_fields, expecting = "a policy object")]
#[non_exhaustive]
pub struct AssetPolicy {
    /// The issuer may take it from any account.
    pub seizable: bool,
    /// Only the issuer, and the accounts that it has approved, may receive it.
    pub approved_holders_only: bool,
}

impl AssetPolicy {
    /// The arguments are the fields, in their order.
    pub fn new(seizable: bool, approved_holders_only: bool) -> Self {
        Self { seizable, approved_holders_only }
    }
}

/// A change of issuer that the admins have approved, and that waits for the present issuer's consent or for its time.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct PendingIssuer {
    /// The asset whose issuer changes.
    pub asset: AssetId,
    /// `None` leaves it with no issuer.
    pub issuer: Option<PublicKey>,
    /// Without consent, it takes effect in the first block with this time or a later one, in Unix milliseconds.
    pub due_at: u64,
}

/// A beginning of names that only one registrar may give.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct ReservedPrefix {
    /// Such as `north/`. It covers names whose beginning only looks like it, too.
    pub prefix: String,
    /// The reservation outlasts this account's role as a registrar.
    pub registrar: PublicKey,
}

fn policy_id(asset: AssetId) -> Hash {
    Hash::tagged("paxledger/asset-policy/1", &asset)
}

fn pending_issuer_id(asset: AssetId) -> Hash {
    Hash::tagged("paxledger/pending-issuer/1", &asset)
}

fn prefix_id(prefix: &str) -> Hash {
    Hash::tagged("paxledger/prefix/1", &prefix)
}

impl Records {
    /// The default unless a proposal or the genesis file has set one.
    pub fn policy(&self, asset: AssetId) -> AssetPolicy {
        // Every payment asks, and most ledgers have no policy at all.
        let record = (self.counts.policies > 0).then(|| self.get(&policy_id(asset))).flatten();
        if let Some(Record::Policy(policy)) = record { *policy } else { AssetPolicy::default() }
    }

    /// The change of this asset's issuer that waits, if any.
    pub fn pending_issuer(&self, asset: AssetId) -> Option<&PendingIssuer> {
        if let Record::PendingIssuer(found) = self.get(&pending_issuer_id(asset))? {
            Some(found)
        } else {
            None
        }
    }

    /// In no useful order.
    pub fn reserved_prefixes(&self) -> impl Iterator<Item = &ReservedPrefix> {
        let prefix = |id| if let Record::Prefix(found) = self.get(id)? { Some(&**found) } else { None };
        self.ids_in(IndexKind::Prefixes).filter_map(prefix)
    }

    pub(crate) fn set_policy(&mut self, asset: AssetId, policy: AssetPolicy) {
        self.set(policy_id(asset), (policy != AssetPolicy::default()).then_some(Record::Policy(policy)));
    }

    pub(crate) fn set_pending_issuer(&mut self, asset: AssetId, pending: Option<PendingIssuer>) {
        self.set(pending_issuer_id(asset), pending.map(Arc::new).map(Record::PendingIssuer));
    }

    pub(crate) fn set_prefix(&mut self, prefix: &str, registrar: Option<PublicKey>) {
        let reserved = registrar.map(|registrar| ReservedPrefix { prefix: prefix.to_owned(), registrar });
        self.set(prefix_id(prefix), reserved.map(Arc::new).map(Record::Prefix));
    }
}
