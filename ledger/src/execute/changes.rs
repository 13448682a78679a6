//! Running a proposal's changes, all or none.

use std::collections::BTreeSet;

use paxledger_crypto::PublicKey;

use super::executor::{Executor, RuleResult};
use crate::limits::{ISSUER_DELAY_MS, MAX_ASSETS, MAX_OBSERVERS, MAX_REGISTRARS, MAX_VALIDATORS};
use crate::looks::{is_deceptive, looks};
use crate::{
    Admins, Asset, AssetId, Change, Failure, Height, Member, NewMember, Parameters, PendingIssuer, Proposal,
    Registry,
};

/// A copy of the registry that changes are made to. The newest validator set is held apart, so that all of a
/// proposal's changes to it make one new epoch.
struct Draft {
    registry: Registry,
    validators: Vec<Member>,
    parameters: Parameters,
    /// The forms of all assets' codes, once a change has needed them.
    code_looks: Option<BTreeSet<String>>,
}

impl Executor {
    /// Runs the changes, and takes them back if one fails or `is_dry_run`.
    pub(super) fn run_changes(&mut self, proposal: &Proposal, is_dry_run: bool) -> RuleResult {
        // A name is all that a change can alter in the working copies of accounts.
        let old_name = |change: &Change| {
            let Change::RenameAccount { account, .. } = change else { return None };
            Some((*account, self.account(account)?.name.clone()))
        };
        let (names, state): (Vec<_>, _) =
            (proposal.changes.iter().filter_map(old_name).collect(), self.state.clone());
        let result = self.apply_changes(proposal);
        if result.is_err() || is_dry_run {
            self.state = state;
            names.into_iter().for_each(|(account, name)| self.touch(&account).name = name);
        }
        result
    }

    fn apply_changes(&mut self, proposal: &Proposal) -> RuleResult {
        let registry = self.state.registry().clone();
        let newest = registry.validators.newest();
        let (validators, parameters) = (newest.members().to_vec(), newest.parameters);
        let mut draft = Draft { registry, validators, parameters, code_looks: None };
        proposal.changes.iter().try_for_each(|change| self.apply(change, &mut draft, &proposal.approvals))?;
        let registry = draft.finish(self.height)?;
        let Admins { threshold, accounts } = &registry.admins;
        let able = accounts.iter().filter(|admin| !self.state.records.is_stopped(admin)).count();
        Failure::Ungovernable.unless(able >= *threshold as usize)?;
        self.state.set_registry(registry);
        Ok(())
    }

    fn apply(&mut self, change: &Change, draft: &mut Draft, approvals: &BTreeSet<PublicKey>) -> RuleResult {
        match change {
            Change::SetAdmins { threshold, accounts } => {
                self.require_accounts(accounts)?;
                Failure::Ungovernable.unless((1..=accounts.len()).contains(&(*threshold as usize)))?;
                draft.registry.admins =
                    Admins { threshold: *threshold, accounts: accounts.iter().copied().collect() };
            }
            Change::AddValidator(new) => {
                draft.registry.observers.retain(|observer| observer.key != new.key);
                let member = draft.enrol(new)?;
                draft.validators.push(member);
            }
            Change::AddObserver(new) => {
                let member = draft.enrol(new)?;
                draft.registry.observers.push(member);
            }
            Change::RemoveValidator { key } => remove(&mut draft.validators, key)?,
            Change::RemoveObserver { key } => remove(&mut draft.registry.observers, key)?,
            Change::AddAsset { code, decimals, issuer } => {
                self.require_accounts(issuer.as_slice())?;
                Failure::AssetExists.unless(draft.asset(code).is_err())?;
                if self.rules.guards_names() {
                    draft.claim_code(code)?;
                }
                draft.registry.assets.push(Asset::new(code, *decimals, *issuer));
            }
            Change::SetIssuer { asset, issuer } => {
                self.require_accounts(issuer.as_slice())?;
                let (id, asset) = draft.asset(asset)?;
                self.change_issuer(id, asset, *issuer, approvals);
            }
            Change::AddRegistrar { account } => {
                self.require_accounts(&[*account])?;
                draft.registry.registrars.insert(*account);
            }
            Change::RemoveRegistrar { account } => {
                Failure::UnknownAccount.unless(draft.registry.registrars.remove(account))?
            }
            Change::SetParameters(new) => draft.parameters = new.over(draft.parameters),
            Change::SetRules { version, from_height } => {
                draft.registry.rules.set(*version, *from_height, self.height)?
            }
            Change::SetAssetPolicy { asset, policy } => {
                let (id, asset) = draft.asset(asset)?;
                Failure::HasHolders.unless(asset.supply == 0)?;
                self.state.records.set_policy(id, *policy);
            }
            Change::ReservePrefix { prefix, registrar } => {
                Failure::UnknownAccount
                    .unless(registrar.is_none_or(|key| draft.registry.registrars.contains(&key)))?;
                self.reserve_prefix(prefix, *registrar)?;
            }
            Change::SetSuspended { account, suspended } => {
                self.require_accounts(&[*account])?;
                let height = self.height;
                self.state.records.edit_profile(account, |profile| {
                    match (suspended, profile.suspended_since) {
                        (true, None) => profile.suspended_since = Some(height),
                        (false, Some(_)) => {
                            (profile.suspended_since, profile.resumed_in) = (None, Some(height))
                        }
                        (true, Some(_)) | (false, None) => {}
                    }
                });
            }
            Change::RenameAccount { account, name } => {
                self.require_accounts(&[*account])?;
                self.give_name(account, name, None)?;
            }
        }
        Ok(())
    }

    /// The change is made at once if nobody has anything to lose by it, or the issuer has approved the proposal.
    /// Otherwise it waits. Either way it replaces a change that was waiting.
    fn change_issuer(
        &mut self,
        id: AssetId,
        asset: &mut Asset,
        issuer: Option<PublicKey>,
        approvals: &BTreeSet<PublicKey>,
    ) {
        let has_consent = asset.issuer.map_or(asset.supply == 0, |present| {
            approvals.contains(&present) && !self.state.records.is_stopped(&present)
        });
        let must_wait = self.rules.protects_issuers() && asset.issuer != issuer && !has_consent;
        if !must_wait {
            asset.issuer = issuer;
        }
        let pending =
            PendingIssuer { asset: id, issuer, due_at: self.time_ms.saturating_add(ISSUER_DELAY_MS) };
        self.state.records.set_pending_issuer(id, must_wait.then_some(pending));
    }
}

impl Draft {
    fn asset(&mut self, code: &str) -> Result<(AssetId, &mut Asset), Failure> {
        (0..)
            .zip(&mut self.registry.assets)
            .find(|(_, asset)| asset.code == code)
            .ok_or(Failure::UnknownAsset)
    }

    fn claim_code(&mut self, code: &str) -> RuleResult {
        let existing = || self.registry.assets.iter().flat_map(|asset| looks(&asset.code)).collect();
        let (taken, new) = (self.code_looks.get_or_insert_with(existing), looks(code));
        Failure::LookAlike.unless(!is_deceptive(code) && new.into_iter().all(|look| taken.insert(look)))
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

    /// The registry after all changes have run in block `height`.
    fn finish(self, height: Height) -> Result<Registry, Failure> {
        let Self { mut registry, validators, parameters, .. } = self;
        Failure::InvalidParameters.unless(parameters.min_block_gap_ms <= parameters.block_interval_ms)?;
        Failure::LimitReached.unless(
            validators.len() <= MAX_VALIDATORS
                && registry.observers.len() <= MAX_OBSERVERS
                && registry.registrars.len() <= MAX_REGISTRARS
                && registry.assets.len() <= MAX_ASSETS,
        )?;
        registry.validators.schedule(validators, parameters, height)?;
        registry.observers.sort();
        forget_addresses_of_those_gone(&mut registry, height);
        Ok(registry)
    }
}

fn forget_addresses_of_those_gone(registry: &mut Registry, height: Height) {
    let current = registry.validators.at(height).epoch;
    let validators =
        registry.validators.all().filter(|set| set.epoch >= current).flat_map(|set| set.members());
    let members: BTreeSet<_> = validators.chain(&registry.observers).map(|member| member.key).collect();
    registry.addresses.retain(|key, _| members.contains(key));
}

fn remove(members: &mut Vec<Member>, key: &PublicKey) -> RuleResult {
    members.remove(members.iter().position(|member| member.key == *key).ok_or(Failure::UnknownMember)?);
    Ok(())
}
