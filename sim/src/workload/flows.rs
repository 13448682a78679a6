//! Money that passes through several accounts at once, so that each step needs the one before it.

use paxledger_ledger::Action;

use super::Clients;
use crate::chain::{ASSETS, OPENING_BALANCE};

impl Clients<'_> {
    /// The steps go to different nodes within a few delays, so they are learned in any order.
    pub(super) fn pass_money_on(&mut self) {
        let (chain, issuer) = (self.chain, self.dice.below(ASSETS.len()));
        // Nobody has that much at first.
        let (asset, amount) = (ASSETS[issuer], 2 * OPENING_BALANCE + self.amount());
        let mut holder = self.other_than(issuer);
        self.command_soon(issuer, Action::Mint(chain.leg(holder, asset, amount)));
        for is_last in (0..self.dice.within(1..=4)).rev().map(|left| left == 0) {
            let next = if is_last { issuer } else { self.other_than(holder) };
            let leg = chain.leg(next, asset, amount);
            if self.dice.percent(50) {
                self.command_soon(holder, Action::Transfer(vec![leg]));
            } else {
                let lapses_at = self.lapse_time();
                let hold = self.command_soon(holder, Action::Hold { leg, lapses_at });
                let capture = Action::Capture { hold, amount: None };
                // The payer's capture races with whatever the recipient does.
                if self.dice.percent(25) {
                    self.command_soon(holder, capture.clone());
                }
                if self.dice.percent(25) {
                    self.command_soon(next, Action::Release { hold });
                    continue;
                }
                self.command_soon(next, capture);
            }
            holder = next;
        }
        self.command_soon(issuer, Action::Burn { asset: asset.into(), amount });
    }
}
