//! Holds, and what is drawn from them.

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Failure, HoldStatus, Leg};

use super::{Purse, Reference};

#[derive(Clone, PartialEq)]
pub struct Reservation {
    from: PublicKey,
    leg: Leg,
    lapses_at: u64,
    /// In parts that have left it open.
    pub captured: u128,
    pub seized: u128,
    ending: Option<HoldStatus>,
}

impl Reservation {
    pub fn status_at(&self, time_ms: u64) -> HoldStatus {
        self.ending.unwrap_or(if time_ms < self.lapses_at { HoldStatus::Open } else { HoldStatus::Lapsed })
    }

    pub fn left(&self) -> u128 {
        self.leg.amount - self.captured - self.seized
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
        holds.map(Reservation::left).sum()
    }

    pub(super) fn reserve(&mut self, id: Hash, from: PublicKey, leg: &Leg, lapses_at: u64) {
        self.require_in_time(lapses_at);
        self.pay_out(from, leg.to, &leg.asset, leg.amount);
        self.give(from, &leg.asset, leg.amount);
        let hold = Reservation { from, leg: leg.clone(), lapses_at, captured: 0, seized: 0, ending: None };
        self.holds.insert(id, hold);
    }

    /// `None` if there is an objection.
    fn open_hold(&mut self, id: &Hash) -> Option<Reservation> {
        self.require(self.holds.contains_key(id), Failure::UnknownHold);
        let hold = self.holds.get(id)?;
        match hold.status_at(self.time_ms) {
            HoldStatus::Open => return Some(hold.clone()),
            HoldStatus::Lapsed => self.objections.push(Failure::Lapsed),
            _ => self.objections.push(Failure::HoldClosed),
        }
        None
    }

    pub(super) fn capture(&mut self, actor: PublicKey, id: &Hash, part: Option<u128>) {
        let Some(hold) = self.open_hold(id) else { return };
        let (from, to, amount) = (hold.from, hold.leg.to, part.unwrap_or(hold.left()));
        self.require(actor == to || (actor == from && amount == hold.left()), Failure::NotPermitted);
        self.require(amount <= hold.left(), Failure::ExceedsHold);
        self.holds.insert(*id, Reservation { ending: Some(HoldStatus::Captured(amount)), ..hold.clone() });
        self.exchange([(from, to, &*hold.leg.asset, amount)].into_iter());
    }

    pub(super) fn capture_part(&mut self, actor: PublicKey, id: &Hash, amount: u128) {
        let Some(hold) = self.open_hold(id) else { return };
        self.require(actor == hold.leg.to, Failure::NotPermitted);
        self.capture(actor, id, Some(amount));
        if amount < hold.left() {
            self.holds.insert(*id, Reservation { captured: hold.captured + amount, ..hold });
        }
    }

    pub(super) fn release(&mut self, actor: PublicKey, id: &Hash) {
        let Some(hold) = self.open_hold(id) else { return };
        self.require(actor == hold.leg.to, Failure::NotPermitted);
        self.holds.insert(*id, Reservation { ending: Some(HoldStatus::Released), ..hold });
    }

    /// Makes that much of one of the purse's holds available, for a seizure to take.
    pub(super) fn break_into_hold(&mut self, id: &Hash, (account, asset): &Purse, amount: u128) {
        let hold = self.holds.get_mut(id).filter(|hold| hold.from == *account && hold.leg.asset == *asset);
        match hold {
            None => self.objections.push(Failure::UnknownHold),
            Some(hold) if hold.status_at(self.time_ms) != HoldStatus::Open => {
                self.objections.push(Failure::HoldClosed)
            }
            Some(hold) if amount > hold.left() => self.objections.push(Failure::ExceedsHold),
            Some(hold) => {
                hold.seized += amount;
                hold.ending = (hold.left() == 0).then_some(HoldStatus::Released);
            }
        }
    }
}
