//! Payments with references, which are sent again as rivals, with later nonces, and with a later key.

use paxledger_ledger::Action;

use super::Clients;
use crate::chain::OPENING_BALANCE;

impl Clients<'_> {
    /// One of a few texts, so that they meet. No run is long enough for a `checked_height` to be too old.
    pub(super) fn with_a_reference(&mut self, action: Action) -> Action {
        let (reference, checked_height) = (format!("INV-{}", self.dice.below(4)), self.dice.within(0..=12));
        let checked_height = self.or_odd(0, &[checked_height]);
        Action::Referenced { reference, checked_height, action: Box::new(action) }
    }

    pub(super) fn repeat_a_reference(&mut self) {
        let mut payer = self.party();
        let leg = self.party_besides(payer).leg("USD", 2);
        let actions =
            [Action::Transfer(vec![leg.clone()]), Action::Hold { leg, lapses_at: self.lapse_time() }];
        let action = self.dice.pick(&actions);
        let payment = self.with_a_reference(action);
        let Action::Referenced { reference, .. } = payment.clone() else { return };
        let with_amount = |amount| {
            let action = Box::new(Action::Transfer(vec![payer.leg("USD", amount)]));
            Action::Referenced { reference: reference.clone(), checked_height: 0, action }
        };
        let (too_much, other_terms) = (with_amount(100 * OPENING_BALANCE), with_amount(1));
        if self.dice.percent(25) {
            self.act(0, payer, too_much);
        }
        self.act_soon(payer, payment.clone());
        for _ in 0..self.dice.within(1..=3) {
            match self.dice.below(6) {
                // A second process has read the same nonce.
                0 if !payer.is_joint => self.nonces[payer.key] = self.nonces[payer.key].saturating_sub(1),
                1 => payer = self.replace_the_key_of(payer),
                2 => payer = self.party(),
                3 => self.await_last(),
                _ => {}
            }
            let repeat = self.dice.pick(&[payment.clone(), other_terms.clone()]);
            self.act_soon(payer, repeat);
        }
    }
}
