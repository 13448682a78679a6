//! The rules for giving names: no two accounts may ever have names that look alike, and some prefixes are reserved.

use std::collections::BTreeSet;

use paxledger_crypto::PublicKey;

use super::executor::{Executor, RuleResult};
use crate::Failure;
use crate::limits::{MAX_FORMER_NAMES, MAX_RESERVED_PREFIXES};
use crate::looks::{Looks, is_deceptive, looks};

/// Checks the names that one transaction gives, against the state and against each other.
pub(super) struct NameCheck<'a> {
    run: &'a Executor,
    /// Each form of each reserved prefix, and whether the giver may use it. Empty for the admins.
    prefixes: Vec<(String, bool)>,
    given: BTreeSet<String>,
}

impl NameCheck<'_> {
    /// `account` is the one to be named, if it exists already.
    pub fn check(&mut self, name: &str, account: Option<&PublicKey>) -> RuleResult {
        let (run, directory) = (self.run, &self.run.state.directory);
        let is_other = |key: &&PublicKey| Some(*key) != account;
        let has_name = |key| run.names_of(key).any(|known| known == name);
        Failure::NameTaken.unless(!directory.candidates(name).filter(is_other).any(has_name))?;
        if !run.rules.guards_names() {
            return Ok(());
        }
        let looks = looks(name);
        let is_taken = |look: &String| {
            let has_look = |key| run.names_of(key).any(|known| self::looks(known).contains(look));
            self.given.contains(look)
                || directory.candidates_that_look_like(look).filter(is_other).any(has_look)
        };
        Failure::LookAlike.unless(!is_deceptive(name) && !looks.iter().any(is_taken))?;
        self.require_unreserved(&looks)?;
        self.given.extend(looks);
        Ok(())
    }

    /// The longest prefix decides, so that a part of one registrar's names can be set aside for another.
    fn require_unreserved(&self, looks: &Looks) -> RuleResult {
        let is_allowed = |look: &String| {
            let matching = self.prefixes.iter().filter(|(prefix, _)| look.starts_with(prefix));
            matching.max_by_key(|(prefix, _)| prefix.len()).is_none_or(|(_, is_own)| *is_own)
        };
        Failure::NameReserved.unless(looks.iter().all(is_allowed))
    }
}

impl Executor {
    /// `registrar` is `None` if the admins give the names.
    pub(super) fn name_check(&self, registrar: Option<&PublicKey>) -> NameCheck<'_> {
        let mut prefixes = Vec::new();
        for (reserved, registrar) in self.state.records.reserved_prefixes().zip(registrar.into_iter().cycle())
        {
            prefixes.extend(
                looks(&reserved.prefix).into_iter().map(|look| (look, reserved.registrar == *registrar)),
            );
        }
        NameCheck { run: self, prefixes, given: BTreeSet::new() }
    }

    /// An account's name and its former ones. It sees what this block has done, as the state's accounts do not.
    fn names_of(&self, key: &PublicKey) -> impl Iterator<Item = &str> {
        let name = self.account(key).and_then(|account| account.name.as_deref());
        name.into_iter().chain(self.state.records.former_names(key).iter().map(String::as_str))
    }

    pub(super) fn rename(&mut self, actor: &PublicKey, account: &PublicKey, name: &str) -> RuleResult {
        self.require_registrar(actor)?;
        self.require_accounts(&[*account])?;
        Failure::NotPermitted.unless(self.state.records.profile(account).opened_by == Some(*actor))?;
        self.give_name(account, name, Some(actor))
    }

    pub(super) fn give_name(
        &mut self,
        account: &PublicKey,
        name: &str,
        registrar: Option<&PublicKey>,
    ) -> RuleResult {
        self.name_check(registrar).check(name, Some(account))?;
        let present = self.account(account).and_then(|account| account.name.as_deref()).map(str::to_owned);
        let earlier = self.state.records.former_names(account).iter().cloned().chain(present);
        let former: Vec<_> = earlier.filter(|earlier| earlier != name).collect();
        // The admins must be able to correct a name that a registrar has left with no renaming to spare.
        Failure::LimitReached.unless(former.len() <= MAX_FORMER_NAMES || registrar.is_none())?;
        if !former.is_empty() {
            self.state.records.set_former_names(*account, former);
        }
        self.touch(account).name = Some(name.into());
        self.state.directory.add_name(account, name);
        Ok(())
    }

    /// The caller must take the change back if it fails.
    pub(super) fn reserve_prefix(&mut self, prefix: &str, registrar: Option<PublicKey>) -> RuleResult {
        self.state.records.set_prefix(prefix, registrar);
        if registrar.is_none() {
            return Ok(());
        }
        let (records, new) = (&self.state.records, looks(prefix));
        let others = records.reserved_prefixes().filter(|other| other.prefix != prefix);
        let is_alike = others.flat_map(|other| looks(&other.prefix)).any(|look| new.contains(&look));
        Failure::LookAlike.unless(!is_alike && !is_deceptive(prefix))?;
        Failure::LimitReached.unless(records.reserved_prefixes().count() <= MAX_RESERVED_PREFIXES)
    }
}
