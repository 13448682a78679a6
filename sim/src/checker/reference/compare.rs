//! The real state after a block must say all that the reference ledger says.

use std::collections::BTreeMap;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Member, Registry, State};

use super::{Reference, Set};

fn by_name(members: &[Member]) -> BTreeMap<String, PublicKey> {
    members.iter().map(|member| (member.name.clone(), member.key)).collect()
}

impl Reference {
    pub fn check_state(&self, state: &State) {
        let height = self.height;
        self.check_money(state);
        self.check_council(state.registry());
        assert_eq!(state.accounts().count(), self.holders.len(), "the accounts differ after block {height}");
        for (key, account) in state.accounts() {
            let holder = &self.holders[key];
            assert_eq!(
                (account.next_nonce, account.name.as_deref(), account.signers()),
                (self.next_nonce(*key), holder.name.as_deref(), holder.signers.as_ref()),
                "an account differs after block {height}"
            );
        }
        let records = state.records();
        for (id, hold) in &self.holds {
            let real = records.hold(id).map(|hold| hold.status);
            assert_eq!(real, Some(hold.status_at(self.time_ms)), "a hold differs after block {height}");
        }
        for (id, motion) in &self.motions {
            let real = records.proposal(id).map(|proposal| proposal.status);
            assert_eq!(real, Some(motion.status_at(self.time_ms)), "a proposal differs after block {height}");
        }
        let offences = records.offences().map(|listed| (listed.record.accused, listed.record.evidence.epoch));
        assert_eq!(self.offences, offences.collect(), "the offences differ after block {height}");
    }

    fn check_money(&self, state: &State) {
        let height = self.height;
        for (asset, id) in state.registry().assets.iter().zip(0..) {
            let all: u128 = state.accounts().map(|(_, account)| account.balance(id) + account.held(id)).sum();
            let issued = self.supply.get(&asset.code).copied().unwrap_or(0);
            assert_eq!([all, asset.supply], [issued; 2], "money is not conserved in block {height}");
            for (key, account) in state.accounts() {
                let purse = (*key, asset.code.clone());
                assert_eq!(
                    (account.balance(id), account.held(id), account.is_frozen(id)),
                    (self.available(&purse), self.held(&purse), self.frozen.contains(&purse)),
                    "a balance differs after block {height}"
                );
            }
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
        let issuers = registry.assets.iter().map(|asset| (asset.code.clone(), asset.issuer)).collect();
        assert_eq!(
            (&council.admins, council.threshold, &council.registrars, &council.issuers, &council.observers),
            (
                &registry.admins.accounts,
                registry.admins.threshold,
                &registry.registrars,
                &issuers,
                &by_name(&registry.observers)
            ),
            "the roles differ after block {height}"
        );
    }
}
