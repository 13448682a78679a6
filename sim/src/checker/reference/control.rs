//! Who may act for an account: its keys, its signers or its custodian.

use std::collections::BTreeSet;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Action, Cosignature, Failure, Height, Order, Recovery, Signers, Slot};

use super::Reference;
use super::accounts::{Heir, Holder};

impl Holder {
    fn hand_over(&mut self, key: PublicKey, height: Height) {
        self.successors.push((key, height));
        (self.signers, self.custodian, self.heir) = (None, None, None);
    }
}

impl Reference {
    pub(super) fn controller_of(&self, account: &PublicKey) -> Option<PublicKey> {
        let holder = self.holders.get(account)?;
        holder.custodian.or(holder.successors.last().map(|(key, _)| *key))
    }

    fn present_key(&self, account: &PublicKey) -> PublicKey {
        self.controller_of(account).unwrap_or(*account)
    }

    fn with_its_custodian(&self, account: &PublicKey) -> impl Iterator<Item = &Holder> {
        std::iter::successors(self.holders.get(account), |holder| self.holders.get(&holder.custodian?))
    }

    pub(super) fn is_stopped(&self, account: &PublicKey) -> bool {
        self.with_its_custodian(account).any(|holder| holder.suspended_since.is_some())
    }

    pub(super) fn set_suspended(&mut self, account: &PublicKey, is_suspended: bool) {
        let height = self.height;
        let Some(holder) = self.holder_mut(account) else { return };
        if is_suspended {
            holder.suspended_since.get_or_insert(height);
        } else if holder.suspended_since.take().is_some() {
            holder.suspended_through = Some(height);
        }
    }

    pub(super) fn require_unsuspended(&mut self, account: &PublicKey) {
        self.require(!self.is_stopped(account), Failure::Suspended);
    }

    pub(super) fn require_may_send(&mut self, sender: PublicKey, action: &Action) {
        if matches!(action, Action::Cancel | Action::Anchor(_) | Action::Evidence(_)) {
            return;
        }
        let account = self.appointed.get(&sender).copied().unwrap_or(sender);
        self.require(self.present_key(&account) == sender, Failure::KeyReplaced);
        self.require_unsuspended(&account);
        let is_wrapped = matches!(action, Action::ActFor { .. } | Action::Joint { .. });
        self.require(account == sender || is_wrapped, Failure::NotController);
    }

    pub(super) fn require_signatures_of(&mut self, account: PublicKey, signatures: &[Cosignature]) {
        let speaker = self.holder_mut(&account).and_then(|holder| holder.custodian).unwrap_or(account);
        let alone = Signers { threshold: 1, keys: vec![speaker] };
        let signers = self.holders.get(&speaker).and_then(|holder| holder.signers.as_ref()).unwrap_or(&alone);
        let keys: BTreeSet<_> = signers.keys.iter().map(|key| self.present_key(key)).collect();
        let count = signatures.iter().filter(|signed| keys.contains(&signed.key)).count();
        self.require(count >= signers.threshold as usize, Failure::MissingSignature);
    }

    fn require_joint(&mut self, account: &PublicKey) {
        let is_joint = self.holders.get(account).is_some_and(|holder| holder.signers.is_some());
        self.require(is_joint, Failure::NotJoint);
    }

    pub(super) fn require_secret_keys(&mut self, signers: &Signers) {
        let has_no_key = |holder: &Holder| holder.signers.is_some() || holder.custodian.is_some();
        let is_unusable =
            |key| self.appointed.contains_key(key) || self.holders.get(key).is_some_and(has_no_key);
        self.require(!signers.keys.iter().any(is_unusable), Failure::UnusableSigner);
    }

    pub(super) fn obey(&mut self, order: &Order, signatures: &[Cosignature], id: Hash) -> Vec<Failure> {
        self.require_joint(&order.account);
        self.require_signatures_of(order.account, signatures);
        self.require(order.nonce == self.next_nonce(order.account), Failure::WrongOrderNonce);
        self.require_in_time(order.lapses_at);
        if self.objections.is_empty() {
            self.use_nonce(Slot { sender: order.account, nonce: order.nonce });
        }
        if order.action != Action::Cancel {
            self.require_unsuspended(&order.account);
        }
        self.attempt(order.account, &order.action, id)
    }

    pub(super) fn set_signers(&mut self, actor: PublicKey, signers: &Signers) {
        self.require_joint(&actor);
        self.require_secret_keys(signers);
        if let Some(holder) = self.holder_mut(&actor) {
            (holder.signers, holder.heir) = (Some(signers.clone()), None);
        }
    }

    pub(super) fn set_recovery(&mut self, actor: PublicKey, recovery: Option<Recovery>) {
        let rescuer = recovery.map(|recovery| recovery.account);
        self.require_accounts(&rescuer);
        self.require(rescuer != Some(actor), Failure::NotPermitted);
        if let Some(holder) = self.holder_mut(&actor) {
            (holder.recovery, holder.heir) = (recovery, None);
        }
    }

    pub(super) fn replace_key(&mut self, actor: PublicKey, account: PublicKey, key: PublicKey) {
        self.require(!self.knows(&key), Failure::AccountExists);
        self.require_unsuspended(&account);
        self.appointed.insert(key, account);
        let (height, time_ms) = (self.height, self.time_ms);
        let Some(holder) = self.holder_mut(&account) else { return };
        match holder.recovery {
            _ if actor == account => {
                holder.recovery.take_if(|_| holder.custodian.is_some());
                holder.hand_over(key, height);
            }
            Some(recovery) if recovery.account == actor => {
                let earlier =
                    holder.heir.replace(Heir { key, named_in: height, due_at: time_ms + recovery.delay_ms });
                self.require(earlier.is_none(), Failure::RecoveryPending);
            }
            _ => self.objections.push(Failure::NotPermitted),
        }
    }

    pub(super) fn complete_recoveries(&mut self) {
        let heirs = self.holders.iter().filter_map(|(account, holder)| Some((*account, holder.heir?)));
        let due: Vec<_> = heirs.filter(|(_, heir)| heir.due_at <= self.time_ms).collect();
        for (account, Heir { key, named_in, .. }) in due {
            let was_silenced = self.is_stopped(&account)
                || self.with_its_custodian(&account).any(|holder| holder.suspended_through >= Some(named_in));
            let holder = self.holders.entry(account).or_default();
            holder.heir = None;
            if !was_silenced {
                holder.hand_over(key, self.height);
            }
        }
    }

    /// When the first recovery that is under way falls due.
    pub fn next_recovery(&self) -> Option<u64> {
        self.holders.values().filter_map(|holder| Some(holder.heir?.due_at)).min()
    }
}
