//! Clients send one node, in bulk, what waits behind a gap or a rival, or can never run.

use super::Clients;
use crate::chain::START_MS;

impl Clients<'_> {
    pub(super) fn hoard(&mut self) {
        let (chain, from, count) = (self.chain, self.sender(), self.dice.within(2..=8));
        let (expires_at, later_ms) = (START_MS + self.at_ms + self.soon(), self.later());
        let expiring = |nonce| chain.transaction(from, nonce, expires_at, &[(0, "USD", 1)]);
        let first = self.dice.within(100..=10_000);
        let rivals =
            |nonce| (first..first + count).map(move |amount| chain.transfer(from, nonce, amount.into()));
        match self.dice.below(4) {
            0 => {
                let parked: Vec<_> =
                    (first..first + count).map(|nonce| chain.transfer(from, nonce, 1)).collect();
                self.send(0, &parked);
            }
            // The gap opens only when the first of them expires.
            1 => {
                let nonce = self.take_nonce(from);
                let behind: Vec<_> =
                    (0..count).map(|_| chain.transfer(from, self.take_nonce(from), 1)).collect();
                self.send(0, &[vec![expiring(nonce)], behind].concat());
                self.send(later_ms, &[chain.transfer(from, nonce, 1)]);
            }
            2 => {
                let nonce = self.take_nonce(from);
                self.send(0, &[vec![expiring(nonce)], rivals(nonce).collect()].concat());
            }
            _ => self.send(later_ms, &rivals(0).collect::<Vec<_>>()),
        }
    }
}
