//! The rules for opening accounts.

use paxledger_crypto::{Hash, PublicKey};

use super::executor::{Executor, RuleResult};
use crate::action::parties::keyless_keys;
use crate::{Account, Controller, Failure, NewAccount, Profile, Signers, Snapshot, joint_account_key};

impl Executor {
    pub(super) fn require_registrar(&self, actor: &PublicKey) -> RuleResult {
        Failure::NotPermitted.unless(self.state.registry().registrars.contains(actor))
    }

    /// A signing key has an entry among the accounts, but is none.
    pub(super) fn require_accounts(&self, keys: &[PublicKey]) -> RuleResult {
        Failure::UnknownAccount.unless(keys.iter().all(|key| self.state.directory.has(key)))
    }

    pub(super) fn require_unknown(&self, key: &PublicKey) -> RuleResult {
        Failure::AccountExists.unless(!self.state.knows_sender(key))
    }

    /// Why each of these accounts could not be opened beside those before it, if it could not.
    fn check_openings<'a>(
        &'a self,
        registrar: &PublicKey,
        accounts: impl Iterator<Item = (Option<PublicKey>, Option<&'a str>)>,
    ) -> impl Iterator<Item = RuleResult> {
        let mut names = self.name_check(Some(registrar));
        accounts.map(move |(key, name)| {
            key.map_or(Ok(()), |key| self.require_unknown(&key))?;
            name.map_or(Ok(()), |name| names.check(name, None))
        })
    }

    fn require_free(&self, registrar: &PublicKey, accounts: &[(PublicKey, Option<&str>)]) -> RuleResult {
        self.check_openings(registrar, accounts.iter().map(|(key, name)| (Some(*key), *name))).collect()
    }

    fn open_all(
        &mut self,
        registrar: &PublicKey,
        accounts: &[(PublicKey, Option<&str>)],
        controller: Option<Controller>,
    ) {
        for (key, name) in accounts {
            self.state.directory.add(*key, *name);
            self.put(*key, Account::named(*name));
        }
        if self.rules.guards_names() {
            let profile = Profile { controller, opened_by: Some(*registrar), ..Profile::default() };
            self.state
                .records
                .set_profiles(accounts.iter().map(|(key, _)| (*key, profile.clone())).collect());
        }
    }

    pub(super) fn open_accounts(&mut self, actor: &PublicKey, accounts: &[NewAccount]) -> RuleResult {
        let accounts: Vec<_> = accounts.iter().map(|new| (new.key, new.name.as_deref())).collect();
        self.require_registrar(actor)?;
        self.require_free(actor, &accounts)?;
        self.open_all(actor, &accounts, None);
        Ok(())
    }

    pub(super) fn open_joint_account(
        &mut self,
        actor: &PublicKey,
        name: Option<&str>,
        signers: &Signers,
        id: &Hash,
    ) -> RuleResult {
        let key = joint_account_key(id);
        self.require_registrar(actor)?;
        self.require_free(actor, &[(key, name)])?;
        self.require_usable(signers)?;
        self.open_all(actor, &[(key, name)], None);
        self.touch(&key).edit(|account| account.signers = Some(signers.clone()));
        Ok(())
    }

    /// A registrar cannot make a stranger a custodian, and so seem to speak for another bank.
    pub(super) fn open_keyless_accounts(
        &mut self,
        actor: &PublicKey,
        custodian: &PublicKey,
        names: &[String],
        id: &Hash,
    ) -> RuleResult {
        self.require_registrar(actor)?;
        self.require_accounts(&[*custodian])?;
        let Profile { controller, opened_by, .. } = self.state.records.profile(custodian);
        let is_own = custodian == actor || *opened_by == Some(*actor);
        Failure::UnusableCustodian.unless(is_own && !matches!(controller, Some(Controller::Custodian(_))))?;
        let accounts: Vec<_> =
            keyless_keys(id, names).zip(names.iter().map(|name| Some(name.as_str()))).collect();
        self.require_free(actor, &accounts)?;
        self.open_all(actor, &accounts, Some(Controller::Custodian(*custodian)));
        Ok(())
    }
}

impl Snapshot {
    /// For each key and name, why `registrar` could not open such an account in the next block, beside those before it in
    /// the list. A keyless account has no key to give. It does not check that `registrar` is one.
    pub fn check_openings(
        &self,
        registrar: &PublicKey,
        accounts: &[(Option<PublicKey>, Option<&str>)],
    ) -> Vec<Result<(), Failure>> {
        Executor::after(self).check_openings(registrar, accounts.iter().copied()).collect()
    }
}
