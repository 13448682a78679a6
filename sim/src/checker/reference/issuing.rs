//! What issuers do, and how they are replaced.

use std::collections::BTreeSet;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{AssetPolicy, Failure, Leg, Seizure};

use super::Reference;
use super::names::misleads;

const THIRTY_DAYS_MS: u64 = 30 * 86_400_000;

#[derive(Clone, Default)]
pub struct Currency {
    pub issuer: Option<PublicKey>,
    /// Minted less burnt.
    pub supply: u128,
    pub policy: AssetPolicy,
    /// The change of issuer that waits, and until when.
    pub next_issuer: Option<(Option<PublicKey>, u64)>,
}

/// What a freeze stops.
#[derive(Clone, Copy, PartialEq)]
pub enum Bar {
    Paying,
    BothWays,
}

impl Reference {
    /// `None`, and an objection, if there is no such asset.
    pub(super) fn currency_mut(&mut self, asset: &str) -> Option<&mut Currency> {
        self.require(self.currencies.contains_key(asset), Failure::UnknownAsset);
        self.currencies.get_mut(asset)
    }

    fn issued_by(&mut self, actor: PublicKey, asset: &str) -> Option<&mut Currency> {
        let is_issuer = self.currency_mut(asset)?.issuer == Some(actor);
        self.require(is_issuer, Failure::NotPermitted);
        self.currencies.get_mut(asset)
    }

    pub(super) fn mint(&mut self, actor: PublicKey, Leg { to, asset, amount }: &Leg) {
        self.require_recipient(*to, asset);
        let Some(currency) = self.issued_by(actor, asset) else { return };
        let has_overflowed;
        (currency.supply, has_overflowed) = currency.supply.overflowing_add(*amount);
        self.require(!has_overflowed, Failure::SupplyOverflow);
        self.give(*to, asset, *amount);
    }

    pub(super) fn burn(&mut self, actor: PublicKey, asset: &str, amount: u128) {
        self.require_payer(actor, asset);
        self.take(actor, asset, amount);
        if let Some(currency) = self.issued_by(actor, asset) {
            currency.supply = currency.supply.saturating_sub(amount);
        }
    }

    pub(super) fn bar(&mut self, actor: PublicKey, account: PublicKey, asset: &str, bar: Option<Bar>) {
        self.issued_by(actor, asset);
        self.require_accounts([&account]);
        self.barred.remove(&(account, asset.into()));
        self.barred.extend(bar.map(|bar| ((account, asset.into()), bar)));
    }

    pub(super) fn set_approval(
        &mut self,
        actor: PublicKey,
        asset: &str,
        holders: &[PublicKey],
        approved: bool,
    ) {
        let is_allowed = self.issued_by(actor, asset).is_none_or(|it| it.policy.approved_holders_only);
        self.require(is_allowed, Failure::NotInPolicy);
        self.require_accounts(holders);
        for purse in holders.iter().map(|holder| (*holder, asset.to_owned())) {
            self.approved.remove(&purse);
            self.approved.extend(approved.then_some(purse));
        }
    }

    pub(super) fn seize(&mut self, actor: PublicKey, Seizure { account, to, asset, parts, .. }: &Seizure) {
        let is_allowed = self.issued_by(actor, asset).is_none_or(|it| it.policy.seizable);
        self.require(is_allowed, Failure::NotInPolicy);
        self.require_accounts([account]);
        self.require_recipient(*to, asset);
        for part in parts {
            if let Some(hold) = &part.hold {
                self.break_into_hold(hold, &(*account, asset.clone()), part.amount);
            }
            self.take(*account, asset, part.amount);
            self.give(*to, asset, part.amount);
        }
    }

    pub(super) fn add_asset(&mut self, code: &str, issuer: Option<PublicKey>) {
        self.require_accounts(&issuer);
        let before = self.currencies.insert(code.into(), Currency { issuer, ..Currency::default() });
        self.require(before.is_none(), Failure::AssetExists);
        let others = self.currencies.keys().filter(|other| *other != code);
        self.require(self.rules_version() == 1 || !misleads(code, others), Failure::LookAlike);
    }

    pub(super) fn set_policy(&mut self, asset: &str, policy: AssetPolicy) {
        let Some(currency) = self.currency_mut(asset) else { return };
        currency.policy = policy;
        let is_unissued = currency.supply == 0;
        self.require(is_unissued, Failure::HasHolders);
    }

    pub(super) fn set_issuer(
        &mut self,
        asset: &str,
        issuer: Option<PublicKey>,
        approvers: &BTreeSet<PublicKey>,
    ) {
        self.require_accounts(&issuer);
        let present = self.currencies.get(asset).and_then(|currency| currency.issuer);
        let is_agreed =
            present.is_some_and(|present| approvers.contains(&present) && !self.is_stopped(&present));
        let (is_unguarded, due_at) = (self.rules_version() == 1, self.time_ms + THIRTY_DAYS_MS);
        let Some(currency) = self.currency_mut(asset) else { return };

        if is_unguarded || is_agreed || (currency.issuer, currency.supply) == (None, 0) {
            currency.issuer = issuer;
        }
        currency.next_issuer = (currency.issuer != issuer).then_some((issuer, due_at));
    }

    pub(super) fn consent_to_issuer(&mut self, actor: PublicKey, asset: &str, issuer: Option<PublicKey>) {
        let Some(currency) = self.issued_by(actor, asset) else { return };
        let awaited = currency.next_issuer.take().map(|(next, _)| next);
        currency.issuer = issuer;
        self.require(awaited == Some(issuer), Failure::NoSuchChange);
    }

    pub(super) fn install_issuers(&mut self) {
        for currency in self.currencies.values_mut() {
            if let Some((issuer, _)) = currency.next_issuer.take_if(|(_, due_at)| *due_at <= self.time_ms) {
                currency.issuer = issuer;
            }
        }
    }
}
