//! Money that passes through several accounts at once, so that each step needs the one before it.

use paxledger_ledger::Action;

use super::Clients;
use super::parties::Party;
use crate::chain::{ASSETS, OPENING_BALANCE};

impl Clients<'_> {
    pub(super) fn pass_money_on(&mut self) {
        self.relay(|clients, holder| {
            let next = clients.other_than(holder.key);
            clients.plain(next)
        });
    }

    pub(super) fn pass_money_through_parties(&mut self) {
        self.relay(Self::party_besides);
    }

    /// The steps go to different nodes within a few delays, so they are learned in any order.
    fn relay(&mut self, after: fn(&mut Self, Party) -> Party) {
        let issuer = self.dice.below(ASSETS.len());
        // Nobody has that much at first.
        let (asset, amount, issuer) =
            (ASSETS[issuer], 2 * OPENING_BALANCE + self.amount(), self.plain(issuer));
        let mut holder = after(self, issuer);
        self.step(issuer, Action::Mint(holder.leg(asset, amount)));
        for is_last in (0..self.dice.within(1..=4)).rev().map(|left| left == 0) {
            let next = if is_last { issuer } else { after(self, holder) };
            let leg = next.leg(asset, amount);
            if self.dice.percent(50) {
                self.step(holder, Action::Transfer(vec![leg]));
            } else {
                let lapses_at = self.lapse_time();
                let hold = self.act_soon(holder, Action::Hold { leg, lapses_at }).id();
                let mut capture = Action::Capture { hold, amount: None };
                // The payer's capture races with whatever the recipient does.
                if self.dice.percent(25) {
                    self.step(holder, capture.clone());
                }
                if self.dice.percent(25) {
                    self.step(next, Action::Release { hold });
                    continue;
                }
                if self.is_under_new_rules && self.dice.percent(60) {
                    let by = self.or_odd(next, &[next, holder]);
                    self.step(by, Action::CapturePart { hold, amount: 7 });
                    capture = self.dice.pick(&[capture, Action::CapturePart { hold, amount: amount - 7 }]);
                }
                self.step(next, capture);
            }
            holder = next;
        }
        self.step(issuer, Action::Burn { asset: asset.into(), amount });
    }

    fn step(&mut self, party: Party, mut action: Action) {
        if self.is_under_new_rules && self.dice.percent(15) {
            action = self.with_a_reference(action);
        }
        self.act_soon(party, action);
    }
}
