//! What admins propose.

use paxledger_ledger::{Action, Change, NewMember, NewParameters};

use super::Clients;
use crate::Chain;
use crate::chain::{ADMINS, DISTANT_MS, NEWCOMER, REGISTRAR};
use crate::plan::Reform;

/// An admin now and then.
pub(super) const DEPUTY: usize = 4;

fn set_admins(chain: &Chain, threshold: u32, more: &[usize]) -> Change {
    Change::SetAdmins {
        threshold,
        accounts: ADMINS.iter().chain(more).map(|admin| chain.key(*admin)).collect(),
    }
}

impl Clients<'_> {
    /// At two nodes, so that one faulty node does not lose it.
    pub(super) fn reform(&mut self, Reform { joins, leaves, parameters }: &Reform) {
        let mut changes = self.chain.reseating(joins, leaves);
        changes.extend(parameters.map(Change::SetParameters));
        let proposal = self.chain.proposal(self.take_nonce(ADMINS[0]), changes);
        for after_ms in [0, self.soon()] {
            self.send(after_ms, std::slice::from_ref(&proposal));
        }
        if self.dice.percent(50) {
            let after_ms = self.later();
            self.command(after_ms, ADMINS[1], Action::Approve { proposal: proposal.id() });
        }
    }

    /// It runs at once, unless the threshold has been raised.
    pub(super) fn enact(&mut self, changes: Vec<Change>) {
        self.command_soon(ADMINS[1], Action::Propose { changes, lapses_at: DISTANT_MS });
    }

    /// It comes before all else, while one admin is enough.
    pub(super) fn change_the_rules(&mut self, from_height: u64) {
        let changes = vec![Change::SetRules { version: self.plan.first_rules + 1, from_height }];
        self.command(0, ADMINS[1], Action::Propose { changes, lapses_at: DISTANT_MS });
    }

    /// The deputy is made an admin, proposes, and is dismissed before another admin approves.
    pub(super) fn dismiss_the_deputy(&mut self) {
        let (chain, step_ms) = (self.chain, self.later());
        let propose = |change| Action::Propose { changes: vec![change], lapses_at: DISTANT_MS };
        self.command(0, ADMINS[1], propose(set_admins(chain, 2, &[DEPUTY])));
        let proposal =
            self.command(step_ms, DEPUTY, propose(Change::AddRegistrar { account: chain.key(DEPUTY) }));
        let dismissal = self.command(step_ms, DEPUTY, propose(set_admins(chain, 2, &[])));
        for proposal in [dismissal, proposal] {
            self.command(2 * step_ms, ADMINS[1], Action::Approve { proposal });
        }
    }

    /// Each change comes once or twice.
    pub(super) fn give_and_take_a_role(&mut self) {
        let (key, issuer) = (self.chain.key(DEPUTY), None);
        let watcher = NewMember { name: "visitor".into(), key, addresses: Vec::new() };
        let pairs = [
            [Change::AddObserver(watcher), Change::RemoveObserver { key }],
            [Change::AddRegistrar { account: key }, Change::RemoveRegistrar { account: key }],
            [
                Change::AddAsset { code: "TIN".into(), decimals: 0, issuer },
                Change::SetIssuer { asset: "TIN".into(), issuer },
            ],
        ];
        for change in self.dice.pick(&pairs) {
            (0..self.dice.pick(&[1, 1, 2])).for_each(|_| self.enact(vec![change.clone()]));
        }
    }

    /// Proposals that leave the validators as they are.
    pub(super) fn govern(&mut self) {
        let chain = self.chain;
        let admins = |threshold, more: &[usize]| set_admins(chain, threshold, more);
        let (someone, watcher) = (chain.key(self.dice.pick(&[0, 1, REGISTRAR, NEWCOMER])), chain.key(0));
        let last_spare = chain.member(chain.nodes.len() - 1).key;
        let menu = [
            admins(2, &[]),
            admins(3, &[DEPUTY]),
            admins(1, &[]),
            admins(self.dice.pick(&[0, 3]), &[]),
            Change::AddAsset {
                code: self.or_odd("TIN", &["USD"]).into(),
                decimals: 2,
                issuer: Some(someone),
            },
            Change::SetIssuer { asset: self.dice.pick(&["GOLD", "TIN"]).into(), issuer: Some(someone) },
            Change::AddRegistrar { account: someone },
            Change::RemoveRegistrar { account: someone },
            Change::AddObserver(NewMember {
                name: "watcher".into(),
                key: self.or_odd(someone, &[last_spare]),
                addresses: Vec::new(),
            }),
            Change::RemoveObserver { key: watcher },
            Change::SetParameters(NewParameters { min_block_gap_ms: Some(60_000), ..Default::default() }),
            // No run reaches the later height, so every node knows the rules throughout.
            Change::SetRules {
                version: self.dice.pick(&[1, 2, 3, 4]),
                from_height: self.dice.pick(&[1, 1 << 40]),
            },
        ];
        // At genesis one admin is enough, and no proposal would ever stay open.
        if self.dice.percent(40) {
            self.command(
                0,
                ADMINS[1],
                Action::Propose { changes: vec![admins(2, &[DEPUTY])], lapses_at: DISTANT_MS },
            );
        }
        for _ in 0..self.dice.within(1..=2) {
            let changes = if self.plan.reforms.is_empty() && self.dice.percent(3) {
                chain.reseating(&[], &Vec::from_iter(0..chain.size))
            } else {
                (0..self.dice.pick(&[1, 1, 2])).map(|_| self.dice.pick(&menu)).collect()
            };
            let (proposer, lapses_at) = (self.or_odd(ADMINS[1], &[DEPUTY]), self.lapse_time());
            let proposal = self.command(0, proposer, Action::Propose { changes, lapses_at });
            for _ in 0..self.dice.below(3) {
                let answer = self
                    .dice
                    .weighted(&[(2, Action::Approve { proposal }), (1, Action::Withdraw { proposal })]);
                let (by, after_ms) = (self.dice.pick(&[ADMINS[0], ADMINS[1], DEPUTY]), self.later());
                self.command(after_ms, by, answer);
            }
        }
    }
}
