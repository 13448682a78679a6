//! An account's profile as a genesis file has it, and reading it from a state.

use std::collections::{BTreeMap, BTreeSet};

use paxledger_crypto::PublicKey;
use paxledger_ledger::{AssetId, Controller, State};
use serde::Serialize;

use super::draft::is_default;
use super::successor::label;

#[derive(Default, PartialEq, Serialize)]
pub struct Profile {
    #[serde(skip_serializing_if = "is_default")]
    signing_key: Option<PublicKey>,
    #[serde(skip_serializing_if = "is_default")]
    former_keys: BTreeSet<PublicKey>,
    #[serde(skip_serializing_if = "is_default")]
    custodian: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    opened_by: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    recovery: Option<Recovery>,
    #[serde(skip_serializing_if = "is_default")]
    suspended: bool,
    #[serde(skip_serializing_if = "is_default")]
    former_names: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub approved_for: BTreeSet<String>,
    #[serde(skip_serializing_if = "is_default")]
    may_receive: BTreeSet<String>,
}

#[derive(PartialEq, Serialize)]
struct Recovery {
    account: String,
    delay_ms: u64,
}

/// The profiles of a state's accounts.
pub struct Profiles<'a> {
    state: &'a State,
    /// By account. A key that never took over is left out, so that its recovery can start again on the successor.
    former_keys: BTreeMap<PublicKey, BTreeSet<PublicKey>>,
}

impl<'a> Profiles<'a> {
    pub fn of(state: &'a State) -> Self {
        let mut former_keys = BTreeMap::<_, BTreeSet<_>>::new();
        for signing in state.records().signing_keys().filter(|signing| signing.until.is_some()) {
            former_keys.entry(signing.account).or_default().insert(signing.key);
        }
        Self { state, former_keys }
    }

    /// `None` for an account with no settings.
    pub fn get(&self, account: &PublicKey) -> Option<Box<Profile>> {
        let (state, kept) = (self.state, self.state.records().profile(account));
        let codes = |ids: &BTreeSet<AssetId>| {
            ids.iter().map(|id| state.registry().assets[*id as usize].code.clone()).collect()
        };
        let (signing_key, custodian) = match kept.controller {
            Some(Controller::Custodian(custodian)) => (None, Some(label(state, &custodian))),
            controller => (controller.map(Controller::key), None),
        };
        let profile = Profile {
            signing_key,
            former_keys: self.former_keys.get(account).cloned().unwrap_or_default(),
            custodian,
            opened_by: kept.opened_by.map(|registrar| label(state, &registrar)),
            recovery: kept
                .recovery
                .map(|it| Recovery { account: label(state, &it.account), delay_ms: it.delay_ms }),
            suspended: kept.suspended_since.is_some(),
            former_names: state.records().former_names(account).to_vec(),
            approved_for: codes(&kept.approved_for),
            may_receive: codes(&kept.may_receive),
        };
        (!is_default(&profile)).then(|| Box::new(profile))
    }
}
