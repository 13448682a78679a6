//! Swaps between parties, gross and net, which another account sends.

use paxledger_ledger::{Action, SwapLeg};

use super::Clients;
use super::control::HELPER;
use super::parties::Party;
use crate::chain::OPENING_BALANCE;

impl Clients<'_> {
    pub(super) fn trade(&mut self) {
        let party = self.party();
        self.trade_as(party);
    }

    pub(super) fn trade_as(&mut self, first: Party) {
        let second = self.party_besides(first);
        let second = self.dice.pick(&[second, self.plain(0)]);
        let mut terms = self.terms(first.account, second.account);
        // Nobody has this much, so the two legs can only be netted, and one alone cannot even be that.
        let large = |from: Party, to: Party| SwapLeg {
            from: from.account,
            to: to.account,
            asset: "USD".into(),
            amount: 100 * OPENING_BALANCE,
        };
        let count = self.dice.pick(&[0, 0, 1, 2, 2]);
        terms.legs.extend([large(first, second), large(second, first)].into_iter().take(count));
        let (keys, genesis) = (Self::keys_of(&[first, second]), &self.chain.genesis.hash);
        let gross = Action::Swap { signatures: self.cosign(&terms.id(genesis), &keys), terms: terms.clone() };
        let net =
            Action::NetSwap { signatures: self.cosign(&terms.net_id(genesis), &keys), terms: terms.clone() };
        if self.dice.percent(10) {
            self.act_soon(second, Action::BackOut { terms });
        }
        for _ in 0..self.dice.pick(&[1, 1, 2]) {
            let swap = self.dice.weighted(&[(1, gross.clone()), (2, net.clone())]);
            self.command_soon(HELPER, swap);
        }
    }
}
