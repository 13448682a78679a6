//! Names, former names and reserved prefixes.

use paxledger_crypto::PublicKey;
use paxledger_ledger::Failure;

use super::Reference;

const ZERO_WIDTH_SPACE: char = '\u{200b}';
const RIGHT_TO_LEFT_OVERRIDE: char = '\u{202e}';
const CYRILLIC_O: char = '\u{43e}';

/// Of Unicode's tables, only what the workload's names need.
fn shape(name: &str) -> String {
    name.to_ascii_lowercase().replace(['0', CYRILLIC_O], "o").replace('m', "rn").replace(ZERO_WIDTH_SPACE, "")
}

/// Whether `name` hides what it says, or can be taken for one of `others`.
pub fn misleads<'a>(name: &str, mut others: impl Iterator<Item = &'a String>) -> bool {
    let seen = shape(name);
    seen.is_empty() || name.contains(RIGHT_TO_LEFT_OVERRIDE) || others.any(|other| shape(other) == seen)
}

impl Reference {
    pub(super) fn rename(&mut self, registrar: PublicKey, account: PublicKey, name: &str) {
        self.require_registrar(registrar);
        let is_its_own = self.holder_mut(&account).is_none_or(|holder| holder.opened_by == Some(registrar));
        self.require(is_its_own, Failure::NotPermitted);
        self.give_name(account, name, Some(registrar));
    }

    /// The admins give a name as no registrar.
    pub(super) fn give_name(&mut self, account: PublicKey, name: &str, registrar: Option<PublicKey>) {
        self.objections.extend(self.fault_in(name, account, registrar));
        if let Some(holder) = self.holder_mut(&account) {
            holder.names.retain(|earlier| earlier != name);
            holder.names.push(name.into());
        }
    }

    /// The specification gives these checks an order.
    fn fault_in(&self, name: &str, account: PublicKey, registrar: Option<PublicKey>) -> Option<Failure> {
        let others =
            self.holders.iter().filter(|(key, _)| **key != account).flat_map(|(_, other)| &other.names);
        let matching = self.prefixes.iter().filter(|(prefix, _)| shape(name).starts_with(&shape(prefix)));
        let owner = matching.max_by_key(|(prefix, _)| shape(prefix).len()).map(|(_, owner)| *owner);
        if others.clone().any(|other| other == name) {
            Some(Failure::NameTaken)
        } else if self.rules_version() > 1 && misleads(name, others) {
            Some(Failure::LookAlike)
        } else {
            owner.zip(registrar).filter(|(owner, giver)| owner != giver).map(|_| Failure::NameReserved)
        }
    }

    pub(super) fn reserve_prefix(&mut self, prefix: &str, registrar: Option<PublicKey>) {
        self.prefixes.remove(prefix);
        if let Some(registrar) = registrar {
            self.require(self.council.registrars.contains(&registrar), Failure::UnknownAccount);
            self.require(!misleads(prefix, self.prefixes.keys()), Failure::LookAlike);
            self.prefixes.insert(prefix.into(), registrar);
        }
    }
}
