//! The rules for who may act as an account: its own key, its controller or its signers, and how those are replaced.
//!
//! Only ordered actions and lapses change any of that. So in a block's commuting part, at most one sender can act for
//! each account.

use std::collections::BTreeSet;

use paxledger_crypto::{Hash, PublicKey};

use super::executor::{Executor, RuleResult};
use crate::limits::MAX_KEYS_PER_ACCOUNT;
use crate::profile::Speaker;
use crate::{
    Account, Action, Controller, Cosignature, Failure, Intent, Order, PendingKey, Recovery, Signers,
    SigningKey,
};

impl Executor {
    /// Whether the sender's key may take its action. Anchors and cancellations never fail.
    pub(super) fn check_sender(&self, Intent { sender, action, .. }: &Intent) -> RuleResult {
        if action.is_universal() || matches!(action, Action::Cancel) {
            return Ok(());
        }
        match self.state.records.speaker(sender) {
            Speaker::Nobody => Err(Failure::KeyReplaced),
            Speaker::Owner(profile) => Failure::Suspended.unless(profile.suspended_since.is_none()),
            Speaker::Appointed(profile) => {
                Failure::Suspended.unless(profile.suspended_since.is_none())?;
                Failure::NotController.unless(action.wrapped().is_some())
            }
        }
    }

    pub(super) fn act_for(
        &mut self,
        actor: &PublicKey,
        account: &PublicKey,
        action: &Action,
        id: Hash,
    ) -> RuleResult {
        let profile = self.state.records.profile(account);
        Failure::NotController.unless(profile.controller.map(Controller::key) == Some(*actor))?;
        Failure::Suspended.unless(profile.suspended_since.is_none())?;
        self.act(account, action, id)
    }

    /// The key whose cosignature counts for a plain account or a joint account's signer.
    fn present_key(&self, key: &PublicKey) -> PublicKey {
        self.state.records.profile(key).controller.map_or(*key, Controller::key)
    }

    /// Whether `signatures` speak for the account. They were verified before execution.
    pub(super) fn require_signed_for(&self, key: &PublicKey, signatures: &[Cosignature]) -> RuleResult {
        self.require_accounts(&[*key])?;
        if let Some(Controller::Custodian(custodian)) = self.state.records.profile(key).controller {
            return self.require_signed_for(&custodian, signatures);
        }
        let (threshold, signers) = match self.account(key).and_then(Account::signers) {
            Some(Signers { threshold, keys }) => (*threshold as usize, &keys[..]),
            None => (1, std::slice::from_ref(key)),
        };
        // One signer may have become another's key, and still counts only once.
        let keys: BTreeSet<_> = signers.iter().map(|signer| self.present_key(signer)).collect();
        let signed =
            keys.into_iter().filter(|key| signatures.iter().any(|signed| signed.key == *key)).count();
        Failure::MissingSignature.unless(signed >= threshold)
    }

    /// An order that is properly signed uses its nonce even if its action fails, so nobody can run it later.
    pub(super) fn run_order(&mut self, order: &Order, signatures: &[Cosignature], id: Hash) -> RuleResult {
        let account = self.account(&order.account).ok_or(Failure::UnknownAccount)?;
        account.signers().ok_or(Failure::NotJoint)?;
        self.require_signed_for(&order.account, signatures)?;
        Failure::WrongOrderNonce.unless(order.nonce == account.next_nonce)?;
        Failure::Lapsed.unless(order.lapses_at > self.time_ms)?;
        self.touch(&order.account).use_nonce(order.nonce);
        Failure::Suspended
            .unless(!self.state.records.is_stopped(&order.account) || order.action == Action::Cancel)?;
        self.act(&order.account, &order.action, id)
    }

    /// Joint and keyless accounts have no secret key, so money that needed their signature would be lost. A signing key
    /// is refused so that its account is listed instead, and stays a signer when the key is replaced.
    pub(super) fn require_usable(&self, signers: &Signers) -> RuleResult {
        let records = &self.state.records;
        let is_unusable = |key| {
            self.account(key).is_some_and(|account| account.signers().is_some())
                || matches!(records.profile(key).controller, Some(Controller::Custodian(_)))
                || records.signing_key(key).is_some()
        };
        Failure::UnusableSigner.unless(!signers.keys.iter().any(is_unusable))
    }

    pub(super) fn set_signers(&mut self, actor: &PublicKey, signers: &Signers) -> RuleResult {
        self.account(actor).and_then(Account::signers).ok_or(Failure::NotJoint)?;
        self.require_usable(signers)?;
        self.touch(actor).edit(|account| account.signers = Some(signers.clone()));
        self.state.records.clear_pending_key(actor);
        Ok(())
    }

    pub(super) fn set_recovery(&mut self, actor: &PublicKey, recovery: Option<Recovery>) -> RuleResult {
        if let Some(Recovery { account, .. }) = recovery {
            self.require_accounts(&[account])?;
            Failure::NotPermitted.unless(account != *actor)?;
        }
        self.state.records.edit_profile(actor, |profile| profile.recovery = recovery);
        self.state.records.clear_pending_key(actor);
        Ok(())
    }

    /// The key is entered at once even if it must wait, so that nobody can open an account for it meanwhile.
    pub(super) fn replace_key(
        &mut self,
        actor: &PublicKey,
        account: &PublicKey,
        key: PublicKey,
    ) -> RuleResult {
        self.require_accounts(&[*account])?;
        let profile = self.state.records.profile(account);
        let recovery = profile.recovery.filter(|recovery| recovery.account == *actor);
        Failure::NotPermitted.unless(actor == account || recovery.is_some())?;
        Failure::Suspended.unless(!self.state.records.is_stopped(account))?;
        Failure::RecoveryPending
            .unless(recovery.is_none() || self.state.records.pending_key(account).is_none())?;
        self.require_unknown(&key)?;
        Failure::LimitReached.unless(profile.key_count < MAX_KEYS_PER_ACCOUNT)?;
        self.put(key, Account::default());
        self.state.records.set_signing_key(SigningKey { key, account: *account, since: None, until: None });
        self.state.records.edit_profile(account, |profile| profile.key_count += 1);
        match recovery {
            None => {
                // A custodian must keep no way back to a customer that has left.
                if matches!(self.state.records.profile(account).controller, Some(Controller::Custodian(_))) {
                    self.state.records.edit_profile(account, |profile| profile.recovery = None);
                }
                self.hand_over(account, key);
            }
            Some(Recovery { delay_ms, .. }) => {
                let due_at = self.time_ms.saturating_add(delay_ms);
                self.state.records.set_pending_key(PendingKey {
                    account: *account,
                    key,
                    height: self.height,
                    due_at,
                });
            }
        }
        Ok(())
    }

    /// A suspension silences the owner, so it calls the recovery off. Else admins could help to take an account over.
    pub(super) fn end_recovery(&mut self, PendingKey { account, key, height, .. }: &PendingKey) {
        if self.state.records.was_stopped_from(account, *height) {
            self.state.records.clear_pending_key(account);
        } else {
            self.hand_over(account, *key);
        }
    }

    /// Makes `key` the account's only controller, in place of an earlier key, a custodian or signers.
    fn hand_over(&mut self, account: &PublicKey, key: PublicKey) {
        let (records, height) = (&mut self.state.records, Some(self.height));
        if let Some(old) = records.profile(account).controller.and_then(|old| records.signing_key(&old.key()))
        {
            records.set_signing_key(SigningKey { until: height, ..old.clone() });
        }
        records.set_signing_key(SigningKey { key, account: *account, since: height, until: None });
        records.edit_profile(account, |profile| {
            profile.controller = Some(Controller::Key(key));
            profile.own_key_until = profile.own_key_until.or(height);
        });
        records.clear_pending_key(account);
        self.touch(account).edit(|account| account.signers = None);
    }
}
