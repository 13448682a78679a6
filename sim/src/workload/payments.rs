//! Clients place holds, swap, and spend from joint accounts, by the rules and against them.

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Action, Cosignature, Leg, Order, Signers, SwapLeg, SwapTerms, joint_account_key};

use super::Clients;
use crate::chain::{NEWCOMER, OPENING_BALANCE, REGISTRAR, TOMORROW_MS};

impl Clients<'_> {
    pub(super) fn hold(&mut self) {
        let from = self.sender();
        let (to, small) = (self.other_than(from), self.amount() + 1);
        let amount = self.dice.pick(&[small, small, OPENING_BALANCE * 3 / 4]);
        let recipient = self.or_odd(to, &[to, from, NEWCOMER]);
        let action =
            Action::Hold { leg: self.chain.leg(recipient, "USD", amount), lapses_at: self.lapse_time() };
        let hold = self.command(0, from, action);
        for _ in 0..self.dice.below(3) {
            let capture = |amount| Action::Capture { hold, amount };
            let endings = [capture(None), capture(Some(amount / 2)), Action::Release { hold }];
            let ending = self.dice.pick(&endings);
            let ending = self.or_odd(ending, &[capture(Some(amount)), capture(Some(amount + 1))]);
            let (by, after_ms) = (self.dice.pick(&[to, to, to, from, REGISTRAR]), self.later());
            self.command(after_ms, by, ending);
        }
        if amount > small {
            let after_ms = self.later();
            self.command(after_ms, from, Action::Transfer(vec![self.chain.leg(to, "USD", amount)]));
        }
    }

    pub(super) fn cosign(&self, id: &Hash, clients: &[usize]) -> Vec<Cosignature> {
        clients.iter().map(|client| Cosignature::new(id, &*self.chain.clients[*client])).collect()
    }

    pub(super) fn terms(&mut self, first: PublicKey, second: PublicKey) -> Box<SwapTerms> {
        let leg = |from, to, asset: &str, amount| SwapLeg { from, to, asset: asset.into(), amount };
        let price = self.amount();
        let mut legs = vec![leg(first, second, "USD", price), leg(second, first, "GOLD", self.amount())];
        // The second party could pay this only with what the swap itself brings it.
        legs.extend(self.dice.percent(15).then(|| leg(second, first, "USD", OPENING_BALANCE + price)));
        let salt = Hash::tagged("salt", &(self.submissions.len() as u64));
        let lapses_at = self.lapse_time();
        let lapses_at = self.or_odd(lapses_at.min(TOMORROW_MS), &[lapses_at]);
        Box::new(SwapTerms { salt, lapses_at, legs })
    }

    pub(super) fn swap(&mut self) {
        let first = self.sender();
        let second = self.other_than(first);
        let terms = self.terms(self.chain.key(first), self.chain.key(second));
        let signers = self.or_odd(vec![first, second], &[vec![first], vec![second, NEWCOMER]]);
        let signatures = self.cosign(&terms.id(&self.chain.genesis.hash), &signers);
        let swap = Action::Swap { terms: terms.clone(), signatures };
        let after_ms = self.soon();
        self.command(after_ms, first, swap.clone());
        if self.dice.percent(70) {
            let sequel = self.dice.pick(&[swap, Action::BackOut { terms }]);
            let (by, waits) = (self.or_odd(second, &[REGISTRAR]), [0, self.later()]);
            let after_ms = self.dice.pick(&waits);
            self.command(after_ms, by, sequel);
        }
    }

    /// Opens one for two of three keys, fills it, and has it give orders.
    pub(super) fn use_a_joint_account(&mut self) {
        let (chain, courier) = (self.chain, self.sender());
        let signers = |clients: [usize; 3]| Signers {
            threshold: 2,
            keys: clients.map(|client| chain.key(client)).into(),
        };
        let name = self.dice.percent(30).then(|| "shared".to_owned());
        let opener = self.or_odd(REGISTRAR, &[REGISTRAR, courier]);
        let opening =
            self.command(0, opener, Action::OpenJointAccount { name, signers: signers([0, 1, NEWCOMER]) });
        let joint = joint_account_key(&opening);
        let after_ms = self.later();
        self.command(
            after_ms,
            courier,
            Action::Transfer(vec![Leg { to: joint, asset: "USD".into(), amount: 60 }]),
        );
        let mut misuses = vec![Action::SetSigners(signers([0, 1, 2]))];
        for nonce in 0..self.dice.within(1..=3) {
            let leg = chain.leg(courier, "USD", self.amount());
            let terms = self.terms(joint, chain.key(3));
            let signatures = self.cosign(&terms.id(&chain.genesis.hash), &[0, 1, 3]);
            // Half of all hashes are no key at all, and would make the order malformed.
            let itself =
                Signers { threshold: 1, keys: vec![if joint.is_sound() { joint } else { chain.key(0) }] };
            let actions = [
                Action::Transfer(vec![leg.clone()]),
                Action::Hold { leg, lapses_at: self.lapse_time() },
                Action::SetSigners(self.or_odd(signers([1, 3, 4]), &[itself])),
                Action::Swap { terms, signatures },
            ];
            let order = Order {
                account: self.or_odd(joint, &[joint, chain.key(0)]),
                nonce,
                lapses_at: self.lapse_time(),
                action: self.dice.pick(&actions),
            };
            let signed_by = self.or_odd(vec![0, 1], &[vec![0], vec![0, 2], vec![1, 3], vec![0, NEWCOMER]]);
            let signatures = self.cosign(&order.id(&chain.genesis.hash), &signed_by);
            let brought = Action::Joint { order: Box::new(order), signatures };
            self.command(after_ms, courier, brought.clone());
            misuses.push(brought);
        }
        let misuse = self.dice.pick(&misuses);
        self.command(after_ms, courier, misuse);
    }
}
