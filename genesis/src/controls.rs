//! What a file sets that only version 2 of the rules has: accounts' profiles, assets' policies and reserved prefixes.

use std::collections::{BTreeMap, BTreeSet};

use paxledger_crypto::PublicKey;
use paxledger_ledger::limits::{MAX_KEYS_PER_ACCOUNT, MAX_NAME_BYTES, MAX_RESERVED_PREFIXES};
use paxledger_ledger::{
    Action, Admins, Asset, AssetId, AssetPolicy, Controller, Profile, Recovery, Registry, State,
    is_deceptive, name_forms,
};

use crate::accounts::asset_id;
use crate::build::within_limit;
use crate::directory::{Directory, check_name};
use crate::file::{self, File};
use crate::{GenesisError, Result};

/// Checked, and ready to go into the state.
#[derive(Default)]
pub(crate) struct Controls {
    /// Each distinct profile, with the accounts that have it.
    profiles: BTreeMap<Profile, Vec<PublicKey>>,
    /// Each with its account.
    signing_keys: BTreeMap<PublicKey, PublicKey>,
    former_names: BTreeMap<PublicKey, Vec<String>>,
    taken_names: BTreeSet<String>,
    policies: Vec<(AssetId, AssetPolicy)>,
    prefixes: Vec<(String, PublicKey)>,
    /// A successor chain may carry on names that look alike.
    guards_names: bool,
}

fn require(holds: bool, place: impl FnOnce() -> String, cause: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(GenesisError::at(place(), cause)) }
}

impl Controls {
    pub fn of(file: &File, directory: &Directory, registry: &Registry) -> Result<Self> {
        let is_allowed = registry.rules.version_at(0) >= 2;
        let needs_rules = |place: String| require(is_allowed, || place, "it needs \"rules_version\": 2");
        let mut controls = Self { guards_names: is_allowed && file.parent.is_none(), ..Self::default() };
        for (place, asset) in
            file.assets.iter().enumerate().filter(|(_, it)| it.policy != AssetPolicy::default())
        {
            needs_rules(format!("assets[{place}].policy"))?;
            controls
                .policies
                .extend(asset_id(&registry.assets, &asset.code).ok().map(|id| (id, asset.policy)));
        }
        within_limit("reserved_prefixes", file.reserved_prefixes.len(), MAX_RESERVED_PREFIXES)?;
        let mut prefix_forms = BTreeSet::new();
        for (place, file::ReservedPrefix { prefix, registrar }) in file.reserved_prefixes.iter().enumerate() {
            let field = |name| format!("reserved_prefixes[{place}].{name}");
            needs_rules(field("prefix"))?;
            check_name(field("prefix"), prefix, MAX_NAME_BYTES)?;
            let is_new = name_forms(prefix).all(|form| prefix_forms.insert(form));
            require_plain(&field("prefix"), prefix)?;
            require(is_new, || field("prefix"), "it looks like an earlier one")?;
            controls.prefixes.push((prefix.clone(), directory.find(field("registrar"), registrar)?));
        }
        for (place, account) in file.accounts.iter().enumerate() {
            if let Some(listed) = &account.profile {
                let place = format!("accounts[{place}].profile");
                needs_rules(place.clone())?;
                let profile = profile(&place, account, listed, directory, &registry.assets)?;
                controls.profiles.entry(profile).or_default().push(account.key);
                controls.add_keys(&place, account.key, listed, directory)?;
                controls.add_former_names(&place, account.key, listed, directory)?;
            }
        }
        Ok(controls)
    }

    fn add_keys(
        &mut self,
        place: &str,
        account: PublicKey,
        listed: &file::Profile,
        directory: &Directory,
    ) -> Result<()> {
        let keys = || listed.signing_key.iter().chain(&listed.former_keys);
        within_limit(place, keys().count(), MAX_KEYS_PER_ACCOUNT as usize)?;
        for key in keys() {
            let is_new = !directory.has_key(key) && self.signing_keys.insert(*key, account).is_none();
            if !is_new || !key.is_sound() {
                return Err(GenesisError::at(
                    place,
                    format!("{key} stands twice in the file, or is not a usable key"),
                ));
            }
        }
        Ok(())
    }

    fn add_former_names(
        &mut self,
        place: &str,
        account: PublicKey,
        listed: &file::Profile,
        directory: &Directory,
    ) -> Result<()> {
        for name in &listed.former_names {
            check_name(format_args!("{place}.former_names"), name, MAX_NAME_BYTES)?;
            if directory.has_name(name) || !self.taken_names.insert(name.clone()) {
                return Err(GenesisError::at(
                    format!("{place}.former_names"),
                    format!("duplicate name {name:?}"),
                ));
            }
            self.former_names.entry(account).or_default().push(name.clone());
        }
        Ok(())
    }

    pub fn add_to(self, mut state: State) -> Result<State> {
        for (profile, accounts) in &self.profiles {
            for some in accounts.chunks(16_384) {
                state = state.with_profiles(some.iter().map(|key| (*key, profile.clone())).collect());
            }
        }
        state = state.with_signing_keys(self.signing_keys.into_iter().collect());
        for (account, names) in &self.former_names {
            state = state.with_former_names(*account, names.clone());
        }
        for (asset, policy) in &self.policies {
            state = state.with_policy(*asset, *policy);
        }
        for (prefix, registrar) in self.prefixes {
            state = state.with_reserved_prefix(&prefix, registrar);
        }
        self.profiles.keys().try_for_each(|profile| check_custodian(profile, &state))?;
        let Admins { threshold, accounts } = &state.registry().admins;
        let able = accounts.iter().filter(|admin| !state.records().is_stopped(admin)).count();
        require(able >= *threshold as usize, || "admins".into(), "too few of them are not suspended")?;
        if self.guards_names {
            check_looks(&state, &self.former_names)?;
            self.policies.iter().try_for_each(|(asset, policy)| check_holders(*asset, *policy, &state))?;
        }
        Ok(state)
    }
}

fn profile(
    place: &str,
    account: &file::Account,
    listed: &file::Profile,
    directory: &Directory,
    assets: &[Asset],
) -> Result<Profile> {
    let field = |name: &str| format!("{place}.{name}");
    let find = |name, account: &Option<String>| {
        account.as_ref().map(|it| directory.find(field(name), it)).transpose()
    };
    let ids = |name, codes: &[String]| -> Result<BTreeSet<_>> {
        codes
            .iter()
            .map(|code| asset_id(assets, code).map_err(|cause| GenesisError::at(field(name), cause)))
            .collect()
    };
    let ways = [account.signers.is_some(), listed.signing_key.is_some(), listed.custodian.is_some()];
    let has_one_way = ways.iter().filter(|is_set| **is_set).count() <= 1;
    require(
        has_one_way,
        || place.to_owned(),
        "an account has only one of signers, a signing key and a custodian",
    )?;
    let are_frozen = listed.may_receive.iter().all(|code| account.frozen.contains(code));
    require(are_frozen, || field("may_receive"), "each must be listed under `frozen` too")?;
    let mut profile = Profile::default();
    let custodian = find("custodian", &listed.custodian)?;
    profile.controller = listed.signing_key.map(Controller::Key).or(custodian.map(Controller::Custodian));
    profile.own_key_until = listed.signing_key.map(|_| 0);
    profile.opened_by = find("opened_by", &listed.opened_by)?;
    profile.suspended_since = listed.suspended.then_some(0);
    profile.approved_for = ids("approved_for", &listed.approved_for)?;
    profile.may_receive = ids("may_receive", &listed.may_receive)?;
    if let Some(file::Recovery { account: helper, delay_ms }) = listed.recovery.as_deref() {
        let recovery = Recovery::new(directory.find(field("recovery.account"), helper)?, *delay_ms);
        require(recovery.account != account.key, || field("recovery.account"), "it must be another account")?;
        Action::SetRecovery(Some(recovery))
            .check()
            .map_err(|cause| GenesisError::at(field("recovery"), cause))?;
        profile.recovery = Some(recovery);
    }
    Ok(profile)
}

fn label(key: &PublicKey, state: &State) -> String {
    state
        .account(key)
        .and_then(|account| account.name.as_ref())
        .map_or(key.to_string(), |name| format!("{name:?}"))
}

fn check_custodian(profile: &Profile, state: &State) -> Result<()> {
    let custodian_in = |profile: &Profile| {
        if let Some(Controller::Custodian(key)) = profile.controller { Some(key) } else { None }
    };
    match custodian_in(profile).filter(|key| custodian_in(state.records().profile(key)).is_some()) {
        Some(key) => {
            Err(GenesisError::at("accounts", format!("the custodian {} has a custodian", label(&key, state))))
        }
        None => Ok(()),
    }
}

fn require_plain(place: &str, name: &str) -> Result<()> {
    let cause =
        || format!("{name:?} shows as nothing, or has an unusual space or a character that sets direction");
    if is_deceptive(name) { Err(GenesisError::at(place, cause())) } else { Ok(()) }
}

fn check_looks(state: &State, former_names: &BTreeMap<PublicKey, Vec<String>>) -> Result<()> {
    let names = state.accounts().filter_map(|(key, account)| Some((key, account.name.as_deref()?)));
    for (key, name) in
        names.chain(former_names.iter().flat_map(|(key, all)| all.iter().map(move |name| (key, &**name))))
    {
        require_plain("accounts", name)?;
        if let Some(other) = state.look_alikes(name).find(|other| other != key) {
            return Err(GenesisError::at(
                "accounts",
                format!("{name:?} looks like {}; rename one", label(&other, state)),
            ));
        }
    }
    let mut seen = BTreeMap::new();
    for Asset { code, .. } in &state.registry().assets {
        require_plain("assets", code)?;
        if let Some(other) = name_forms(code).find_map(|form| seen.insert(form, code)) {
            return Err(GenesisError::at("assets", format!("{code:?} looks like {other:?}; rename one")));
        }
    }
    Ok(())
}

fn check_holders(asset: AssetId, policy: AssetPolicy, state: &State) -> Result<()> {
    let Asset { code, issuer, .. } = &state.registry().assets[asset as usize];
    let holders = state.accounts().filter(|(_, account)| account.assets().any(|held| held == asset));
    let is_unapproved = |key: &&PublicKey| {
        policy.approved_holders_only
            && *issuer != Some(**key)
            && !state.records().profile(key).approved_for.contains(&asset)
    };
    match holders.map(|(key, _)| key).find(is_unapproved) {
        Some(key) => Err(GenesisError::at(
            "accounts",
            format!(
                "{} has {code:?}, which only approved holders may; add it to `profile.approved_for`",
                label(key, state)
            ),
        )),
        None => Ok(()),
    }
}
