//! The rules for holds. They check the funds, and leave it to the executor to move them.

use paxledger_crypto::{Hash, PublicKey};

use super::executor::{Executor, RuleResult};
use crate::limits::MAX_SHARED_HOLDS;
use crate::record::Record;
use crate::{Cause, Drawn, Failure, Hold, HoldStatus, Leg};

impl Executor {
    pub(super) fn place_hold(&mut self, from: &PublicKey, leg: &Leg, lapses_at: u64, id: Hash) -> RuleResult {
        let Leg { to, amount, .. } = *leg;
        Failure::Lapsed.unless(lapses_at > self.time_ms)?;
        let asset = self.state.resolve(&to, &leg.asset)?;
        self.require_may_pay(Some(from), Some(&to), asset)?;
        // By the parent's count, since other senders' holds must not disable one that commutes.
        self.require_room_for_a_record(from, self.parent.records.counts.open_holds < MAX_SHARED_HOLDS)?;
        self.require_funds(from, asset, amount)?;
        self.touch(from).edit(|payer| payer.records += 1);
        let hold = Hold { from: *from, to, asset, amount, lapses_at, status: HoldStatus::Open };
        self.state.records.put(id, Record::of_hold(hold, Drawn::default()));
        Ok(())
    }

    fn open_hold(&self, id: &Hash) -> Result<Hold, Failure> {
        let hold = self.state.records.hold(id).ok_or(Failure::UnknownHold)?;
        match hold.status {
            HoldStatus::Open if hold.lapses_at > self.time_ms => Ok(hold.clone()),
            HoldStatus::Open | HoldStatus::Lapsed => Err(Failure::Lapsed),
            HoldStatus::Captured(_) | HoldStatus::Released => Err(Failure::HoldClosed),
        }
    }

    /// The payer may capture only all of it: taking a part gives the rest back, which is the recipient's to do.
    pub(super) fn capture(&mut self, actor: &PublicKey, id: &Hash, amount: Option<u128>) -> RuleResult {
        let hold = self.open_hold(id)?;
        let amount = amount.unwrap_or(hold.amount);
        Failure::NotPermitted.unless(*actor == hold.to || (*actor == hold.from && amount >= hold.amount))?;
        self.require_may_capture(&hold, amount)?;
        self.close_hold(
            *id,
            Hold { status: HoldStatus::Captured(amount), ..hold },
            self.state.records.drawn(id),
        );
        Ok(())
    }

    pub(super) fn capture_part(&mut self, actor: &PublicKey, id: &Hash, amount: u128) -> RuleResult {
        let (hold, drawn) = (self.open_hold(id)?, self.state.records.drawn(id));
        Failure::NotPermitted.unless(*actor == hold.to)?;
        if amount == hold.amount {
            return self.capture(actor, id, None);
        }
        self.require_may_capture(&hold, amount)?;
        let drawn = Drawn { captured: drawn.captured + amount, ..drawn };
        self.state.records.put(*id, Record::of_hold(Hold { amount: hold.amount - amount, ..hold }, drawn));
        Ok(())
    }

    fn require_may_capture(&self, hold: &Hold, amount: u128) -> RuleResult {
        Failure::ExceedsHold.unless(amount <= hold.amount)?;
        self.require_may_pay(Some(&hold.from), Some(&hold.to), hold.asset)
    }

    /// The hold must be open, and have that much.
    pub(super) fn seize_from_hold(&mut self, id: Hash, hold: Hold, amount: u128) {
        let drawn = self.state.records.drawn(&id);
        let drawn = Drawn { seized: drawn.seized + amount, ..drawn };
        match hold.amount - amount {
            0 => self.close_hold(id, Hold { amount: 0, status: HoldStatus::Released, ..hold }, drawn),
            left => self.state.records.put(id, Record::of_hold(Hold { amount: left, ..hold }, drawn)),
        }
    }

    pub(super) fn release(&mut self, actor: &PublicKey, id: &Hash) -> RuleResult {
        let hold = self.open_hold(id)?;
        Failure::NotPermitted.unless(*actor == hold.to)?;
        self.close_hold(*id, Hold { status: HoldStatus::Released, ..hold }, self.state.records.drawn(id));
        Ok(())
    }

    pub(super) fn lapse_hold(&mut self, id: Hash, hold: &Hold) {
        self.post(Cause::Lapse { hold: id }, &hold.closing(0));
        self.close_hold(id, Hold { status: HoldStatus::Lapsed, ..*hold }, self.state.records.drawn(&id));
    }

    fn close_hold(&mut self, id: Hash, hold: Hold, drawn: Drawn) {
        self.touch(&hold.from).edit(|payer| payer.records -= 1);
        self.state.records.close(id, Record::of_hold(hold, drawn));
    }
}
