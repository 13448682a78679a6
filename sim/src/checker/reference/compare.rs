//! The real state after a block must say all that the reference ledger says.

use std::collections::{BTreeMap, BTreeSet};

use paxledger_crypto::PublicKey;
use paxledger_ledger::{AssetId, Controller, Member, Records, Registry, State};

use super::accounts::Holder;
use super::issuing::Bar;
use super::{Reference, Set};

fn by_name(members: &[Member]) -> BTreeMap<String, PublicKey> {
    members.iter().map(|member| (member.name.clone(), member.key)).collect()
}

impl Reference {
    pub fn check_state(&self, state: &State) {
        let (height, records) = (self.height, state.records());
        self.check_assets(state);
        self.check_council(state.registry());
        self.check_signing_keys(state);
        self.check_records(records);
        assert_eq!(state.accounts().count(), self.holders.len(), "the accounts differ after block {height}");
        for (key, account) in state.accounts() {
            let holder = &self.holders[key];
            let mut names = records.former_names(key).to_vec();
            names.extend(account.name.as_deref().map(str::to_owned));
            assert_eq!(
                (account.next_nonce, account.name.is_some(), &names, account.signers()),
                (self.next_nonce(*key), !holder.names.is_empty(), &holder.names, holder.signers.as_ref()),
                "an account differs after block {height}"
            );
            for name in &names {
                let found = (names.last() == Some(name)).then_some(*key);
                assert_eq!(state.key_of(name), found, "{name:?} finds a wrong account after block {height}");
            }
            self.check_profile(key, holder, records);
        }
    }

    fn check_profile(&self, key: &PublicKey, holder: &Holder, records: &Records) {
        let (profile, pending) = (records.profile(key), records.pending_key(key));
        let signing_key = holder.successors.last().map(|(key, _)| Controller::Key(*key));
        assert_eq!(
            (profile.controller, profile.own_key_until, pending.map(|pending| (pending.key, pending.due_at))),
            (
                holder.custodian.map(Controller::Custodian).or(signing_key),
                holder.successors.first().map(|(_, height)| *height),
                holder.heir.map(|heir| (heir.key, heir.due_at))
            ),
            "an account's controller differs after block {}",
            self.height
        );
        assert_eq!(
            (profile.opened_by, profile.recovery, profile.suspended_since),
            (holder.opened_by, holder.recovery, holder.suspended_since),
            "a profile differs after block {}",
            self.height
        );
    }

    fn check_signing_keys(&self, state: &State) {
        let real = state.records().signing_keys().map(|it| {
            (it.key, it.account, it.since, it.until, state.account(&it.key).map(|entry| entry.next_nonce))
        });
        let expected = self.appointed.iter().map(|(key, account)| {
            let from_it_on = self.holders[account].successors.iter().skip_while(|(other, _)| other != key);
            let mut heights = from_it_on.map(|(_, height)| *height);
            (*key, *account, heights.next(), heights.next(), Some(self.next_nonce(*key)))
        });
        assert_eq!(
            real.collect::<BTreeSet<_>>(),
            expected.collect(),
            "the signing keys differ after block {}",
            self.height
        );
    }

    fn check_records(&self, records: &Records) {
        let height = self.height;
        for (id, hold) in &self.holds {
            let drawn = records.drawn(id);
            assert_eq!(
                records.hold(id).map(|real| (real.status, real.amount, drawn.captured, drawn.seized)),
                Some((hold.status_at(self.time_ms), hold.left(), hold.captured, hold.seized)),
                "a hold differs after block {height}"
            );
        }
        for (id, motion) in &self.motions {
            let real = records.proposal(id).map(|proposal| proposal.status);
            assert_eq!(real, Some(motion.status_at(self.time_ms)), "a proposal differs after block {height}");
        }
        for ((account, text), used) in &self.references {
            let real = records.used_reference(account, text).map(|real| (real.transaction, real.height));
            assert_eq!(real, Some(*used), "a reference differs after block {height}");
        }
        let prefixes = records.reserved_prefixes().map(|it| (it.prefix.clone(), it.registrar));
        assert_eq!(self.prefixes, prefixes.collect(), "the prefixes differ after block {height}");
        let offences = records.offences().map(|listed| (listed.record.accused, listed.record.evidence.epoch));
        assert_eq!(self.offences, offences.collect(), "the offences differ after block {height}");
    }

    fn check_assets(&self, state: &State) {
        let (height, records, assets) = (self.height, state.records(), &state.registry().assets);
        let codes: BTreeSet<_> = assets.iter().map(|asset| &asset.code).collect();
        assert_eq!(codes, self.currencies.keys().collect(), "the assets differ after block {height}");
        for (asset, id) in assets.iter().zip(0..) {
            let currency = &self.currencies[&asset.code];
            let all: u128 = state.accounts().map(|(_, account)| account.balance(id) + account.held(id)).sum();
            assert_eq!([all, asset.supply], [currency.supply; 2], "money is not conserved in block {height}");
            assert_eq!(
                (
                    asset.issuer,
                    records.policy(id),
                    records.pending_issuer(id).map(|it| (it.issuer, it.due_at))
                ),
                (currency.issuer, currency.policy, currency.next_issuer),
                "an asset's issuer or policy differs after block {height}"
            );
            self.check_purses(state, id, &asset.code);
        }
    }

    fn check_purses(&self, state: &State, id: AssetId, code: &str) {
        for (key, account) in state.accounts() {
            let (purse, profile) = ((*key, code.to_owned()), state.records().profile(key));
            assert_eq!(
                (account.balance(id), account.held(id)),
                (self.available(&purse), self.held(&purse)),
                "a balance differs after block {}",
                self.height
            );
            let bar = self.barred.get(&purse);
            assert_eq!(
                (
                    account.is_frozen(id),
                    profile.may_receive.contains(&id),
                    profile.approved_for.contains(&id)
                ),
                (bar.is_some(), bar == Some(&Bar::Paying), self.approved.contains(&purse)),
                "a freeze or an approval differs after block {}",
                self.height
            );
        }
    }

    fn check_council(&self, registry: &Registry) {
        let (council, height) = (&self.council, self.height);
        let sets = registry.validators.all().map(|set| Set {
            epoch: set.epoch,
            by_name: by_name(set.members()),
            parameters: set.parameters,
        });
        assert_eq!(council.sets, sets.collect::<Vec<_>>(), "the validator sets differ after block {height}");
        let rules = (2..).map_while(|version| Some((version, registry.rules.start_of(version)?)));
        assert_eq!(council.rules, rules.collect(), "the schedule of rules differs after block {height}");
        let admins = &registry.admins;
        assert_eq!(
            (&council.admins, council.threshold, &council.registrars, &council.observers),
            (&admins.accounts, admins.threshold, &registry.registrars, &by_name(&registry.observers)),
            "the roles differ after block {height}"
        );
    }
}
