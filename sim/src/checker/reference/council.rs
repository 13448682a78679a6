//! Who runs the ledger, and the proposals that change it.

use std::collections::{BTreeMap, BTreeSet};

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Change, Epoch, Failure, Height, NewMember, Parameters, ProposalStatus};

use super::Reference;
use crate::Chain;
use crate::chain::{ADMINS, REGISTRAR};

/// A validator set.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Set {
    pub epoch: Epoch,
    pub by_name: BTreeMap<String, PublicKey>,
    pub parameters: Parameters,
}

impl Set {
    pub fn faults(&self) -> usize {
        (self.by_name.len() - 1) / 3
    }

    pub fn quorum(&self) -> usize {
        self.by_name.len() - self.faults()
    }
}

#[derive(Clone, Default)]
pub struct Council {
    pub admins: BTreeSet<PublicKey>,
    pub threshold: u32,
    pub registrars: BTreeSet<PublicKey>,

    pub observers: BTreeMap<String, PublicKey>,
    /// Oldest first.
    pub sets: Vec<Set>,
    /// From each version of the rules after the first to the height at which it begins.
    pub rules: BTreeMap<u32, Height>,
}

impl Council {
    pub fn new(chain: &Chain) -> Self {
        let by_name = |nodes: std::ops::Range<usize>| {
            nodes.map(|node| chain.member(node)).map(|member| (member.name, member.key)).collect()
        };
        Self {
            admins: ADMINS.map(|admin| chain.key(admin)).into(),
            threshold: 1,
            registrars: [chain.key(REGISTRAR)].into(),

            observers: by_name(chain.size..chain.nodes.len()),
            sets: vec![Set { epoch: 1, by_name: by_name(0..chain.size), parameters: chain.parameters() }],
            rules: (2..=chain.genesis.next_rules().version()).map(|version| (version, 0)).collect(),
        }
    }
}

#[derive(Clone)]
pub struct Motion {
    proposer: PublicKey,
    changes: Vec<Change>,
    lapses_at: u64,
    approvers: BTreeSet<PublicKey>,
    ending: Option<ProposalStatus>,
}

impl Motion {
    pub fn status_at(&self, time_ms: u64) -> ProposalStatus {
        self.ending.unwrap_or(if time_ms < self.lapses_at {
            ProposalStatus::Open
        } else {
            ProposalStatus::Lapsed
        })
    }
}

fn strike(members: &mut BTreeMap<String, PublicKey>, key: &PublicKey) -> bool {
    members.extract_if(.., |_, member| member == key).count() > 0
}

impl Reference {
    /// The set that decides a height.
    pub fn set_at(&self, height: Height) -> &Set {
        self.council.sets.iter().rfind(|set| set.epoch <= height).unwrap_or(&self.council.sets[0])
    }

    pub fn newest_set(&self) -> &Set {
        self.set_at(Height::MAX)
    }

    /// The changes that the last block has made.
    pub fn enacted(&self) -> impl Iterator<Item = &Change> {
        let ending = Some(ProposalStatus::Executed(self.height));
        self.motions.values().filter(move |motion| motion.ending == ending).flat_map(|motion| &motion.changes)
    }

    pub(super) fn propose(&mut self, id: Hash, proposer: PublicKey, changes: &[Change], lapses_at: u64) {
        let mut dry_run = self.clone();
        dry_run.enact(changes, &BTreeSet::new());
        self.objections = dry_run.objections;
        let is_open = |motion: &&Motion| motion.status_at(self.time_ms) == ProposalStatus::Open;
        let own = self.motions.values().filter(is_open).filter(|motion| motion.proposer == proposer).count();
        self.require(own < 32, Failure::LimitReached);
        let motion = Motion {
            proposer,
            changes: changes.to_vec(),
            lapses_at,
            approvers: BTreeSet::new(),
            ending: None,
        };
        self.motions.insert(id, motion);
        self.approve(proposer, &id);
    }

    fn open_motion(&mut self, id: &Hash) -> Option<Motion> {
        self.require(self.motions.contains_key(id), Failure::UnknownProposal);
        let motion = self.motions.get(id)?.clone();
        self.require(motion.ending.is_none(), Failure::ProposalClosed);
        self.require(motion.status_at(self.time_ms) != ProposalStatus::Lapsed, Failure::Lapsed);
        Some(motion)
    }

    pub(super) fn approve(&mut self, admin: PublicKey, id: &Hash) {
        self.require(self.council.admins.contains(&admin), Failure::NotPermitted);
        let Some(mut motion) = self.open_motion(id) else { return };
        let is_first_time = motion.approvers.insert(admin);
        let counts = |admin: &&PublicKey| motion.approvers.contains(admin) && !self.is_stopped(admin);
        let in_favour = self.council.admins.iter().filter(counts).count();
        if in_favour < self.council.threshold as usize {
            self.require(is_first_time, Failure::AlreadyApproved);
        } else {
            self.enact(&motion.changes, &motion.approvers);
            motion.ending = Some(ProposalStatus::Executed(self.height));
        }
        self.motions.insert(*id, motion);
    }

    pub(super) fn withdraw(&mut self, actor: PublicKey, id: &Hash) {
        let Some(motion) = self.open_motion(id) else { return };
        self.require(motion.proposer == actor, Failure::NotPermitted);
        self.motions.insert(*id, Motion { ending: Some(ProposalStatus::Withdrawn), ..motion });
    }

    fn enact(&mut self, changes: &[Change], approvers: &BTreeSet<PublicKey>) {
        let mut next = self.newest_set().clone();
        changes.iter().for_each(|change| self.change(change, &mut next, approvers));
        let able = self.council.admins.iter().filter(|admin| !self.is_stopped(admin)).count();
        self.require(able >= self.council.threshold as usize, Failure::Ungovernable);
        self.require(!next.by_name.is_empty(), Failure::NoValidators);
        self.require(
            next.parameters.min_block_gap_ms <= next.parameters.block_interval_ms,
            Failure::InvalidParameters,
        );
        if next != *self.newest_set() {
            // The next height is the old set's, and each set has two heights at least.
            self.council.sets.push(Set { epoch: (self.height + 2).max(next.epoch + 2), ..next });
        }
    }

    fn require_stranger(&mut self, NewMember { name, key, .. }: &NewMember, next: &Set) {
        for (known_name, known_key) in next.by_name.clone().into_iter().chain(self.council.observers.clone())
        {
            self.require(known_key != *key, Failure::MemberExists);
            self.require(known_name != *name, Failure::NameTaken);
        }
    }

    fn change(&mut self, change: &Change, next: &mut Set, approvers: &BTreeSet<PublicKey>) {
        match change {
            Change::SetAdmins { threshold, accounts } => {
                self.require_accounts(accounts);
                self.require(0 < *threshold && *threshold as usize <= accounts.len(), Failure::Ungovernable);
                (self.council.threshold, self.council.admins) =
                    (*threshold, accounts.iter().copied().collect());
            }
            Change::AddValidator(new) => {
                strike(&mut self.council.observers, &new.key);
                self.require_stranger(new, next);
                next.by_name.insert(new.name.clone(), new.key);
            }
            Change::AddObserver(new) => {
                self.require_stranger(new, next);
                self.council.observers.insert(new.name.clone(), new.key);
            }
            Change::RemoveValidator { key } => {
                self.require(strike(&mut next.by_name, key), Failure::UnknownMember)
            }
            Change::RemoveObserver { key } => {
                let was_listed = strike(&mut self.council.observers, key);
                self.require(was_listed, Failure::UnknownMember);
            }
            Change::AddAsset { code, issuer, .. } => self.add_asset(code, *issuer),
            Change::SetIssuer { asset, issuer } => self.set_issuer(asset, *issuer, approvers),
            Change::AddRegistrar { account } => {
                self.require_accounts([account]);
                self.council.registrars.insert(*account);
            }
            Change::RemoveRegistrar { account } => {
                let was_listed = self.council.registrars.remove(account);
                self.require(was_listed, Failure::UnknownAccount);
            }
            Change::SetParameters(new) => {
                let parameters = &mut next.parameters;
                for (value, new) in [
                    (&mut parameters.block_interval_ms, new.block_interval_ms),
                    (&mut parameters.min_block_gap_ms, new.min_block_gap_ms),
                    (&mut parameters.view_timeout_ms, new.view_timeout_ms),
                    (&mut parameters.lane_window_bytes, new.lane_window_bytes),
                ] {
                    *value = new.unwrap_or(*value);
                }
            }
            Change::SetRules { version, from_height } => {
                let earliest = self.height + 2;
                self.council.rules.retain(|_, start| *start < earliest);
                let settled = self.council.rules.keys().max().copied().unwrap_or(1);
                self.require(*from_height >= earliest, Failure::HeightPassed);
                self.require([settled, settled + 1].contains(version), Failure::WrongRulesVersion);
                if *version == settled + 1 {
                    self.council.rules.insert(*version, *from_height);
                }
            }
            Change::SetAssetPolicy { asset, policy } => self.set_policy(asset, *policy),
            Change::ReservePrefix { prefix, registrar } => self.reserve_prefix(prefix, *registrar),
            Change::SetSuspended { account, suspended } => self.set_suspended(account, *suspended),
            Change::RenameAccount { account, name } => self.give_name(*account, name, None),
            _ => panic!("the reference ledger does not know {change:?}"),
        }
    }
}
