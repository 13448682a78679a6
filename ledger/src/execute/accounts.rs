//! The rules for opening accounts, and for joint accounts' orders.

use paxledger_crypto::{Hash, PublicKey};

use super::executor::{Executor, RuleResult};
use crate::{Account, Cosignature, Failure, NewAccount, Order, Signers, joint_account_key};

impl Executor {
    fn require_free(&self, key: &PublicKey, name: Option<&str>) -> RuleResult {
        Failure::AccountExists.unless(!self.state.directory.has(key))?;
        // Not `State::key_of`, which cannot see the accounts that this block has opened.
        let has_name = |key| self.account(key).is_some_and(|account| account.name.as_deref() == name);
        Failure::NameTaken
            .unless(name.is_none_or(|name| !self.state.directory.candidates(name).any(has_name)))
    }

    fn require_registrar(&self, actor: &PublicKey) -> RuleResult {
        Failure::NotPermitted.unless(self.state.registry().registrars.contains(actor))
    }

    /// A joint account has no secret key, so it cannot be a signer: money that needed its signature would be lost.
    fn require_usable(&self, signers: &Signers) -> RuleResult {
        let is_joint = |key| self.account(key).is_some_and(|account| account.signers().is_some());
        Failure::UnusableSigner.unless(!signers.keys.iter().any(is_joint))
    }

    pub(super) fn open_accounts(&mut self, actor: &PublicKey, accounts: &[NewAccount]) -> RuleResult {
        self.require_registrar(actor)?;
        accounts.iter().try_for_each(|new| self.require_free(&new.key, new.name.as_deref()))?;
        accounts.iter().for_each(|new| self.open(new.key, Account::named(new.name.as_deref())));
        Ok(())
    }

    pub(super) fn open_joint_account(
        &mut self,
        actor: &PublicKey,
        name: Option<&str>,
        signers: &Signers,
        id: &Hash,
    ) -> RuleResult {
        let key = joint_account_key(id);
        self.require_registrar(actor)?;
        self.require_free(&key, name)?;
        self.require_usable(signers)?;
        let mut account = Account::named(name);
        account.edit(|account| account.signers = Some(signers.clone()));
        self.open(key, account);
        Ok(())
    }

    pub(super) fn set_signers(&mut self, actor: &PublicKey, signers: &Signers) -> RuleResult {
        self.account(actor).and_then(Account::signers).ok_or(Failure::NotJoint)?;
        self.require_usable(signers)?;
        self.touch(actor).edit(|account| account.signers = Some(signers.clone()));
        Ok(())
    }

    /// The account, if `signatures` include its own key, or a joint account's threshold of keys. They were verified
    /// before execution, and the checks of form allow each key only once.
    pub(super) fn signed_for(
        &self,
        key: &PublicKey,
        signatures: &[Cosignature],
    ) -> Result<&Account, Failure> {
        let account = self.account(key).ok_or(Failure::UnknownAccount)?;
        let (threshold, keys) = match account.signers() {
            Some(Signers { threshold, keys }) => (*threshold as usize, &keys[..]),
            None => (1, std::slice::from_ref(key)),
        };
        let signed = signatures.iter().filter(|signed| keys.contains(&signed.key)).count();
        Failure::MissingSignature.unless(signed >= threshold)?;
        Ok(account)
    }

    /// An order that is properly signed uses its nonce even if its action fails, so nobody can run it later.
    pub(super) fn run_order(&mut self, order: &Order, signatures: &[Cosignature], id: Hash) -> RuleResult {
        self.account(&order.account).ok_or(Failure::UnknownAccount)?.signers().ok_or(Failure::NotJoint)?;
        let account = self.signed_for(&order.account, signatures)?;
        Failure::WrongOrderNonce.unless(order.nonce == account.next_nonce)?;
        Failure::Lapsed.unless(order.lapses_at > self.time_ms)?;
        self.touch(&order.account).use_nonce(order.nonce);
        self.act(&order.account, &order.action, id)
    }
}
