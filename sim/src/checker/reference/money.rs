//! Transfers, holds, swaps and what issuers do.

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Cosignature, Failure, HoldStatus, Leg, SwapTerms};

use super::{Purse, Reference};

#[derive(Clone)]
pub struct Reservation {
    from: PublicKey,
    leg: Leg,
    lapses_at: u64,
    ending: Option<HoldStatus>,
}

impl Reservation {
    pub fn status_at(&self, time_ms: u64) -> HoldStatus {
        self.ending.unwrap_or(if time_ms < self.lapses_at { HoldStatus::Open } else { HoldStatus::Lapsed })
    }
}

impl Reference {
    fn open_holds(&self) -> impl Iterator<Item = &Reservation> {
        self.holds.values().filter(|hold| hold.status_at(self.time_ms) == HoldStatus::Open)
    }

    pub(super) fn recipient_of(&self, hold: &Hash) -> Option<PublicKey> {
        self.holds.get(hold).map(|hold| hold.leg.to)
    }

    /// When the first open hold lapses.
    pub fn next_lapse(&self) -> Option<u64> {
        self.open_holds().map(|hold| hold.lapses_at).min()
    }

    pub(super) fn held(&self, (key, asset): &Purse) -> u128 {
        let holds = self.open_holds().filter(|hold| hold.from == *key && hold.leg.asset == *asset);
        holds.map(|hold| hold.leg.amount).sum()
    }

    pub(super) fn available(&self, purse: &Purse) -> u128 {
        self.owned.get(purse).map_or(0, |owned| owned - self.held(purse))
    }

    fn require_usable(&mut self, key: PublicKey, asset: &str) {
        self.require(self.council.issuers.contains_key(asset), Failure::UnknownAsset);
        self.require(!self.frozen.contains(&(key, asset.into())), Failure::Frozen);
    }

    fn require_recipient(&mut self, to: PublicKey, asset: &str) {
        self.require(self.holders.contains_key(&to), Failure::UnknownRecipient);
        self.require_usable(to, asset);
    }

    fn take(&mut self, from: PublicKey, asset: &str, amount: u128) {
        self.require_usable(from, asset);
        let purse = (from, asset.to_owned());
        if self.available(&purse) >= amount {
            *self.owned.entry(purse).or_default() -= amount;
        } else {
            self.objections.push(Failure::InsufficientFunds);
        }
    }

    /// After an objection the amount may be one that does not exist.
    fn give(&mut self, to: PublicKey, asset: &str, amount: u128) {
        if self.objections.is_empty() {
            *self.owned.entry((to, asset.into())).or_default() += amount;
        }
    }

    /// A payment without its credit.
    pub(super) fn pay_out(&mut self, from: PublicKey, to: PublicKey, asset: &str, amount: u128) {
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

    pub(super) fn reserve(&mut self, id: Hash, from: PublicKey, leg: &Leg, lapses_at: u64) {
        self.require_in_time(lapses_at);
        self.pay_out(from, leg.to, &leg.asset, leg.amount);
        self.give(from, &leg.asset, leg.amount);
        self.holds.insert(id, Reservation { from, leg: leg.clone(), lapses_at, ending: None });
    }

    /// `None` if there is an objection.
    fn end_hold(&mut self, id: &Hash, ending: impl FnOnce(u128) -> HoldStatus) -> Option<Reservation> {
        self.require(self.holds.contains_key(id), Failure::UnknownHold);
        let hold = self.holds.get_mut(id)?;
        let before = hold.clone();
        hold.ending = Some(ending(hold.leg.amount));
        match before.status_at(self.time_ms) {
            HoldStatus::Open => return Some(before),
            HoldStatus::Lapsed => self.objections.push(Failure::Lapsed),
            _ => self.objections.push(Failure::HoldClosed),
        }
        None
    }

    pub(super) fn capture(&mut self, actor: PublicKey, id: &Hash, part: Option<u128>) {
        let captured = |all| HoldStatus::Captured(part.unwrap_or(all));
        let Some(Reservation { from, leg, .. }) = self.end_hold(id, captured) else { return };
        let amount = part.unwrap_or(leg.amount);
        self.require(actor == leg.to || (actor == from && amount == leg.amount), Failure::NotPermitted);
        self.require(amount <= leg.amount, Failure::ExceedsHold);
        self.exchange([(from, leg.to, &*leg.asset, amount)].into_iter());
    }

    pub(super) fn release(&mut self, actor: PublicKey, id: &Hash) {
        if let Some(hold) = self.end_hold(id, |_| HoldStatus::Released) {
            self.require(actor == hold.leg.to, Failure::NotPermitted);
        }
    }

    fn end_swap(&mut self, terms: &SwapTerms, from_now_on: Failure) {
        self.require_in_time(terms.lapses_at);
        let before = self.ended_swaps.insert(terms.id(&self.genesis), from_now_on);
        self.objections.extend(before);
    }

    pub(super) fn swap(&mut self, terms: &SwapTerms, signatures: &[Cosignature]) {
        self.end_swap(terms, Failure::SwapDone);
        terms.legs.iter().for_each(|leg| self.require_signatures_of(leg.from, signatures));
        self.exchange(terms.legs.iter().map(|leg| (leg.from, leg.to, &*leg.asset, leg.amount)));
    }

    pub(super) fn back_out(&mut self, actor: PublicKey, terms: &SwapTerms) {
        self.end_swap(terms, Failure::BackedOut);
        self.require(terms.legs.iter().any(|leg| leg.from == actor), Failure::NotPermitted);
    }

    fn require_issuer(&mut self, actor: PublicKey, asset: &str) {
        match self.council.issuers.get(asset) {
            Some(issuer) => self.require(*issuer == Some(actor), Failure::NotPermitted),
            None => self.objections.push(Failure::UnknownAsset),
        }
    }

    pub(super) fn mint(&mut self, actor: PublicKey, Leg { to, asset, amount }: &Leg) {
        self.require_issuer(actor, asset);
        self.require_recipient(*to, asset);
        let supply = self.supply.entry(asset.clone()).or_default();
        let has_overflowed;
        (*supply, has_overflowed) = supply.overflowing_add(*amount);
        self.require(!has_overflowed, Failure::SupplyOverflow);
        self.give(*to, asset, *amount);
    }

    pub(super) fn burn(&mut self, actor: PublicKey, asset: &str, amount: u128) {
        self.require_issuer(actor, asset);
        self.take(actor, asset, amount);
        if self.objections.is_empty() {
            *self.supply.entry(asset.into()).or_default() -= amount;
        }
    }

    pub(super) fn freeze(&mut self, actor: PublicKey, purse: Purse, is_frozen: bool) {
        self.require_issuer(actor, &purse.1);
        self.require(self.holders.contains_key(&purse.0), Failure::UnknownAccount);
        self.frozen.remove(&purse);
        self.frozen.extend(is_frozen.then_some(purse));
    }
}
