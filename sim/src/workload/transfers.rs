//! Clients pay, spend twice, repeat, leave gaps, overdraw, pass money on, let things expire, and cancel.

use std::slice::from_ref;

use paxledger_ledger::Action;

use super::{Clients, PROBE_ACCOUNT};
use crate::chain::{NEWCOMER, OPENING_BALANCE, START_MS};

impl Clients<'_> {
    pub(super) fn pay(&mut self) {
        let (chain, from) = (self.chain, self.sender());
        let (nonce, amount) = (self.take_nonce(from), self.amount());
        let plain = chain.transfer(from, nonce, amount);
        let (soon_ms, later_ms) = (self.soon(), self.later());
        match self.dice.below(13) {
            0 | 1 => {
                for rival in 0..self.dice.within(2..=3) {
                    let after_ms = self.soon();
                    self.send(after_ms, &[chain.transfer(from, nonce, amount + u128::from(rival))]);
                }
            }
            2 => {
                [0, soon_ms, later_ms].into_iter().for_each(|after_ms| self.send(after_ms, from_ref(&plain)))
            }
            3 => {
                self.send(later_ms, &[plain]);
                for _ in 0..self.dice.within(1..=3) {
                    let ahead = self.take_nonce(from);
                    // At two nodes, and sometimes with a rival, so that a block may pass over one copy alone.
                    for amount in [1, 1, 2].into_iter().take(1 + self.dice.below(3)) {
                        let after_ms = 2 * self.soon();
                        self.send(after_ms, &[chain.transfer(from, ahead, amount)]);
                    }
                }
            }
            4 => {
                let too_much = OPENING_BALANCE * u128::from(self.dice.within(1..=3));
                self.send(0, &[chain.transfer(from, nonce, too_much)]);
            }
            5 => {
                let (middle, most) = ((from + 1) % PROBE_ACCOUNT, OPENING_BALANCE * 3 / 4);
                self.send(0, &[chain.transaction(from, nonce, 0, &[(middle, "GOLD", most)])]);
                self.command(soon_ms, middle, Action::Transfer(vec![chain.leg(from, "GOLD", 2 * most)]));
            }
            6 | 7 => {
                let expires_at = START_MS + self.at_ms + 1 + self.dice.pick(&[soon_ms, 2 * later_ms]) / 2;
                let expiring = chain.transaction(from, nonce, expires_at, &[(0, "USD", amount)]);
                for after_ms in [0, self.dice.within(0..=later_ms)] {
                    self.send(after_ms, from_ref(&expiring));
                }
                self.send(later_ms, &[plain]);
            }
            8 => {
                let odd = [(NEWCOMER, "USD", 1), (0, "TIN", 1), (from, "USD", 2), (0, "USD", u128::MAX)];
                let odd = chain.transaction(from, nonce, 0, &[(1, "GOLD", amount), self.dice.pick(&odd)]);
                self.send(0, &[odd, chain.transfer(NEWCOMER, nonce, 1)]);
            }
            9 => {
                let more: Vec<_> = (0..self.dice.within(1..=8))
                    .map(|_| chain.transfer(from, self.take_nonce(from), 1))
                    .collect();
                self.send(0, &[vec![plain], more].concat());
            }
            10 if self.dice.percent(30) => self.send(0, &[plain, chain.transfer(from, nonce + 1_000, 1)]),
            _ => self.send(0, &[plain]),
        }
    }

    /// Cancels one of three nonces in a row, while the first is a gap or on its way.
    pub(super) fn cancel(&mut self) {
        let (chain, from) = (self.chain, self.sender());
        let nonces = [(); 3].map(|()| self.take_nonce(from));
        let (cancelled, first_ms) = (self.dice.pick(&nonces), [0, self.later()]);
        for (nonce, after_ms) in nonces.into_iter().zip([self.dice.pick(&first_ms), 0, 0]) {
            if nonce != cancelled || self.dice.percent(70) {
                self.send(after_ms, &[chain.transfer(from, nonce, 1)]);
            }
        }
        let after_ms = self.soon();
        self.send(after_ms, &[chain.command(from, cancelled, Action::Cancel)]);
    }
}
