//! Banks take customers into custody, and keys are replaced, recovered and suspended, all in a race with payments.

use paxledger_crypto::PublicKey;
use paxledger_ledger::{
    Action, Change, Cosignature, NewAccount, Recovery, Signers, appointment_id, joint_account_key,
    keyless_account_key,
};

use super::Clients;
use super::parties::Party;
use crate::chain::{ADMINS, NEWCOMER, REGISTRAR};

/// The shortest that the ledger allows.
const RECOVERY_DELAY_MS: u64 = 1_000;
/// A plain account that helps the parties out.
pub(super) const HELPER: usize = 3;

impl Clients<'_> {
    /// With two customers. It has a key, or is a joint account for which the first party signs.
    pub(super) fn open_a_bank(&mut self) {
        let key = self.spare_key();
        let (name, mut bank) = (format!("bank-{key}"), self.plain(key));
        if self.dice.percent(20) {
            let signer = self.parties[0];
            let signers = Signers { threshold: 1, keys: vec![signer.account] };
            let opening = Action::OpenJointAccount { name: Some(name.clone()), signers };
            let account = joint_account_key(&self.command(0, REGISTRAR, opening));
            bank = Party { account, speaker: account, key: signer.key, is_joint: true };
        } else {
            let new = NewAccount { key: bank.account, name: Some(name.clone()) };
            self.command(0, REGISTRAR, Action::OpenAccounts(vec![new]));
        }
        let names = vec![format!("{name}/a"), format!("{name}/b")];
        let opening =
            self.command(0, REGISTRAR, Action::OpenKeylessAccounts { custodian: bank.account, names });
        let customers = [0, 1].map(|index| Party { account: keyless_account_key(&opening, index), ..bank });
        self.parties.push(bank);
        self.parties.extend(customers);
        if self.dice.percent(20) {
            let (custodian, names) = (self.party().account, vec![format!("{name}/c")]);
            self.command(0, REGISTRAR, Action::OpenKeylessAccounts { custodian, names });
        }
        let legs = [bank, customers[0]].into_iter().flat_map(|to| [to.leg("USD", 60), to.leg("GOLD", 60)]);
        self.command(0, REGISTRAR, Action::Transfer(legs.collect()));
        self.await_parties();
        if self.dice.percent(50) {
            self.replace_the_key_of(bank);
        }
    }

    fn appointment(&self, account: PublicKey, key: usize) -> Action {
        let id = appointment_id(&self.chain.genesis.hash, &account, &self.chain.key(key));
        Action::ReplaceKey { account, new_key: Box::new(Cosignature::new(&id, &*self.chain.clients[key])) }
    }

    pub(super) fn replace_a_key(&mut self) {
        let party = self.party();
        self.replace_the_key_of(party);
    }

    pub(super) fn replace_the_key_of(&mut self, old: Party) -> Party {
        let key = self.spare_key();
        if self.dice.percent(15) {
            let (thief, known) = (self.party(), self.dice.pick(&[old.key, HELPER]));
            self.act(0, thief, self.appointment(old.account, known));
        }
        self.pay_as(0, old);
        let replacement = self.act_soon(old, self.appointment(old.account, key));
        self.pay_as(0, old);
        let new = self.note_new_key(old, key);
        let early = self.pay_as(0, new);
        self.last_slot = Some(replacement.slot());
        self.await_parties();
        self.send(0, &[early]);
        match self.dice.below(7) {
            0 => drop(self.pay_as(0, old)),
            1 | 2 => self.trade_as(old),
            3 => drop(self.command(0, key, Action::Transfer(vec![old.leg("USD", 1)]))),
            4 => drop(self.command(0, HELPER, Action::Transfer(vec![self.chain.leg(key, "USD", 1)]))),
            5 => {
                let signers = Signers { threshold: 1, keys: vec![self.chain.key(key)] };
                self.command(0, REGISTRAR, Action::OpenJointAccount { name: None, signers });
            }
            _ => self.send_what_never_fails(old.key),
        }
        new
    }

    fn send_what_never_fails(&mut self, key: usize) {
        self.send(0, &[self.chain.anchor(key, 0)]);
        self.command(0, key, Action::Cancel);
    }

    /// Both keys pay at about the time when the new one takes over, unless the account calls it off.
    pub(super) fn recover_an_account(&mut self) {
        let (lost, key) = (self.party(), self.spare_key());
        let rescuer = self.party_besides(lost);
        let rescuer = self.dice.pick(&[rescuer, self.plain(HELPER)]);
        let named = self.or_odd(rescuer.account, &[rescuer.account, lost.account, self.chain.key(NEWCOMER)]);
        self.act(0, lost, Action::SetRecovery(Some(Recovery::new(named, RECOVERY_DELAY_MS))));
        self.await_last();
        self.act(0, rescuer, self.appointment(lost.account, key));
        if self.dice.percent(30) {
            let second = self.spare_key();
            self.act(0, rescuer, self.appointment(lost.account, second));
        }
        self.await_last();
        let found = Party { speaker: lost.account, key, is_joint: false, ..lost };
        let early = self.pay_as(0, found);
        match self.dice.below(7) {
            // A suspension calls it off too, however short.
            3 => {
                let account = self.dice.pick(&[lost.account, lost.speaker]);
                self.enact([true, false].map(|suspended| Change::SetSuspended { account, suspended }).into());
            }
            0 => drop(self.act_soon(lost, Action::SetRecovery(None))),
            1 => drop(self.replace_the_key_of(lost)),
            2 if lost.is_joint => {
                let signers = Signers { threshold: 1, keys: vec![self.parties[0].account] };
                self.act_soon(lost, Action::SetSigners(signers));
            }
            // The chain may be idle when the recovery falls due.
            2 => drop(self.note_new_key(lost, key)),
            _ => {
                self.pay_as(RECOVERY_DELAY_MS - 3 * self.plan.delay_ms, lost);
                self.send(RECOVERY_DELAY_MS, std::slice::from_ref(&early));
                self.pay_as(RECOVERY_DELAY_MS, self.plain(HELPER));
                self.note_new_key(lost, key);
                self.await_parties();
                self.send(0, &[early]);
                self.pay_as(0, found);
            }
        }
    }

    /// A party or its custodian. What admission has refused meanwhile is sent again afterwards.
    pub(super) fn suspend_an_account(&mut self) {
        let party = self.party();
        let account = self.dice.pick(&[party.account, party.speaker]);
        let suspension = |account, suspended| Change::SetSuspended { account, suspended };
        if self.dice.percent(10) {
            self.enact(ADMINS.map(|admin| suspension(self.chain.key(admin), true)).into());
        }
        let mut payments = vec![self.pay_as(0, party)];
        self.enact(vec![suspension(account, true)]);
        self.await_last();
        payments.push(self.pay_as(0, party));
        self.trade_as(party);
        self.command_soon(HELPER, Action::Transfer(vec![party.leg("USD", 1)]));
        if self.dice.percent(85) {
            self.await_last();
            self.enact(vec![suspension(account, false)]);
            self.await_parties();
            self.send(0, &payments);
        } else {
            self.send_what_never_fails(party.key);
        }
    }
}
