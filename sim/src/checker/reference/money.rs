//! What every payment is made of.

use paxledger_crypto::PublicKey;
use paxledger_ledger::Failure;

use super::issuing::Bar;
use super::{Purse, Reference};

impl Reference {
    pub(super) fn available(&self, purse: &Purse) -> u128 {
        self.owned.get(purse).map_or(0, |owned| owned - self.held(purse))
    }

    pub(super) fn require_payer(&mut self, from: PublicKey, asset: &str) {
        self.require(self.currencies.contains_key(asset), Failure::UnknownAsset);
        self.require(!self.barred.contains_key(&(from, asset.into())), Failure::Frozen);
    }

    pub(super) fn require_recipient(&mut self, to: PublicKey, asset: &str) {
        let purse = (to, asset.to_owned());
        self.require(self.holders.contains_key(&to), Failure::UnknownRecipient);
        self.require(self.barred.get(&purse) != Some(&Bar::BothWays), Failure::Frozen);
        let is_open_to_it = self
            .currency_mut(asset)
            .is_none_or(|currency| !currency.policy.approved_holders_only || currency.issuer == Some(to));
        self.require(is_open_to_it || self.approved.contains(&purse), Failure::NotApproved);
    }

    /// Whether or not the account is frozen.
    pub(super) fn take(&mut self, from: PublicKey, asset: &str, amount: u128) {
        let purse = (from, asset.to_owned());
        if self.available(&purse) >= amount {
            *self.owned.entry(purse).or_default() -= amount;
        } else {
            self.objections.push(Failure::InsufficientFunds);
        }
    }

    /// After an objection the amount may be one that does not exist.
    pub(super) fn give(&mut self, to: PublicKey, asset: &str, amount: u128) {
        if self.objections.is_empty() {
            *self.owned.entry((to, asset.into())).or_default() += amount;
        }
    }

    /// A payment without its credit.
    pub(super) fn pay_out(&mut self, from: PublicKey, to: PublicKey, asset: &str, amount: u128) {
        self.require_payer(from, asset);
        self.require_recipient(to, asset);
        self.take(from, asset, amount);
    }

    /// Everybody pays before anybody is paid.
    pub(super) fn exchange<'a>(
        &mut self,
        legs: impl Iterator<Item = (PublicKey, PublicKey, &'a str, u128)> + Clone,
    ) {
        legs.clone().for_each(|(from, to, asset, amount)| self.pay_out(from, to, asset, amount));
        legs.for_each(|(_, to, asset, amount)| self.give(to, asset, amount));
    }
}
