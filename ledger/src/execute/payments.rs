//! The rules for transfers and references, and the checks that all payments share.

use paxledger_crypto::{Hash, PublicKey};

use super::executor::{Executor, RuleResult};
use crate::limits::{MAX_RECORDS_PER_ACCOUNT, RECORDS_ALWAYS_ALLOWED};
use crate::{Action, AssetId, Failure, Height, Leg, UsedReference};

impl Executor {
    pub(super) fn check_transfer(&self, from: &PublicKey, legs: &[Leg]) -> RuleResult {
        let sender = self.account(from).ok_or(Failure::UnknownAccount)?;
        self.state.debited(sender, legs, |key| self.account(key)).map(drop)
    }

    pub(super) fn act_once(
        &mut self,
        actor: &PublicKey,
        reference: &str,
        checked_height: Height,
        action: &Action,
        id: Hash,
    ) -> RuleResult {
        let records = &self.state.records;
        Failure::ReferenceUsed.unless(records.used_reference(actor, reference).is_none())?;
        let remembered = records.references_forgotten_through(actor)..self.height;
        Failure::ReferenceUnchecked.unless(remembered.contains(&checked_height))?;
        self.act(actor, action, id)?;
        self.state.records.use_reference(
            reference,
            UsedReference { account: *actor, transaction: id, height: self.height },
        );
        Ok(())
    }

    pub fn require_funds(&self, payer: &PublicKey, asset: AssetId, amount: u128) -> RuleResult {
        Failure::InsufficientFunds
            .unless(self.account(payer).is_some_and(|payer| payer.balance(asset) >= amount))
    }

    /// Whether the issuer lets the asset leave the one account and reach the other.
    pub(super) fn require_may_pay(
        &self,
        from: Option<&PublicKey>,
        to: Option<&PublicKey>,
        asset: AssetId,
    ) -> RuleResult {
        let is_frozen = from.and_then(|from| self.account(from)).is_some_and(|from| from.is_frozen(asset));
        Failure::Frozen.unless(!is_frozen)?;
        to.map_or(Ok(()), |to| self.state.require_may_receive(to, asset, |key| self.account(key)))
    }

    /// Once the room that all accounts share is full, each keeps only a small share.
    pub(super) fn require_room_for_a_record(&self, key: &PublicKey, has_shared_room: bool) -> RuleResult {
        let limit = if has_shared_room || !self.rules.bounds_records() {
            MAX_RECORDS_PER_ACCOUNT
        } else {
            RECORDS_ALWAYS_ALLOWED
        };
        Failure::LimitReached.unless(self.account(key).is_some_and(|account| account.record_count() < limit))
    }
}
