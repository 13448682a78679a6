//! The rules for transfers, holds and swaps. They check the funds, and leave it to the executor to move them.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use paxledger_crypto::{Hash, PublicKey};

use super::executor::{Executor, RuleResult};
use crate::limits::MAX_RECORDS_PER_ACCOUNT;
use crate::record::Record;
use crate::{Cause, Cosignature, EndedSwap, Failure, Hold, HoldStatus, Leg, SwapTerms};

impl Executor {
    pub(super) fn check_transfer(&self, from: &PublicKey, legs: &[Leg]) -> RuleResult {
        let sender = self.account(from).ok_or(Failure::UnknownAccount)?;
        self.state.debited(sender, legs, |key| self.account(key)).map(drop)
    }

    fn require_room_for_a_record(&self, key: &PublicKey) -> RuleResult {
        Failure::LimitReached
            .unless(self.account(key).is_some_and(|account| account.record_count() < MAX_RECORDS_PER_ACCOUNT))
    }

    pub(super) fn place_hold(&mut self, from: &PublicKey, leg: &Leg, lapses_at: u64, id: Hash) -> RuleResult {
        let Leg { to, amount, .. } = *leg;
        Failure::Lapsed.unless(lapses_at > self.time_ms)?;
        let asset = self.state.resolve(&to, &leg.asset)?;
        self.require_unfrozen(&[from, &to], asset)?;
        self.require_room_for_a_record(from)?;
        self.require_funds(from, asset, amount)?;
        self.touch(from).edit(|payer| payer.records += 1);
        let hold = Hold { from: *from, to, asset, amount, lapses_at, status: HoldStatus::Open };
        self.state.records.put(id, Record::Hold(hold));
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
        Failure::ExceedsHold.unless(amount <= hold.amount)?;
        self.require_unfrozen(&[&hold.from, &hold.to], hold.asset)?;
        self.close_hold(*id, Hold { status: HoldStatus::Captured(amount), ..hold });
        Ok(())
    }

    pub(super) fn release(&mut self, actor: &PublicKey, id: &Hash) -> RuleResult {
        let hold = self.open_hold(id)?;
        Failure::NotPermitted.unless(*actor == hold.to)?;
        self.close_hold(*id, Hold { status: HoldStatus::Released, ..hold });
        Ok(())
    }

    pub(super) fn lapse_hold(&mut self, id: Hash, hold: Hold) {
        self.post(Cause::Lapse { hold: id }, &hold.closing(0));
        self.close_hold(id, Hold { status: HoldStatus::Lapsed, ..hold });
    }

    fn close_hold(&mut self, id: Hash, hold: Hold) {
        self.touch(&hold.from).edit(|payer| payer.records -= 1);
        self.state.records.close(id, Record::Hold(hold));
    }

    /// The swap's id, if it can still run.
    fn open_swap(&self, terms: &SwapTerms) -> Result<Hash, Failure> {
        Failure::Lapsed.unless(terms.lapses_at > self.time_ms)?;
        let id = terms.id(&self.genesis);
        match self.state.records.swap(&id) {
            Some(EndedSwap { has_run: true, .. }) => Err(Failure::SwapDone),
            Some(_) => Err(Failure::BackedOut),
            None => Ok(id),
        }
    }

    /// Each party pays from what it had before the swap.
    pub(super) fn swap(
        &mut self,
        actor: &PublicKey,
        terms: &SwapTerms,
        signatures: &[Cosignature],
    ) -> RuleResult {
        let id = self.open_swap(terms)?;
        self.require_room_for_a_record(actor)?;
        // Copies, on which the debits are tried.
        let mut payers = BTreeMap::new();
        for leg in &terms.legs {
            let payer = match payers.entry(leg.from) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(place) => place.insert(self.signed_for(&leg.from, signatures)?.clone()),
            };
            let asset = self.state.resolve(&leg.to, &leg.asset)?;
            self.require_unfrozen(&[&leg.from, &leg.to], asset)?;
            payer.debit(asset, leg.amount)?;
        }
        self.end_swap(id, actor, terms, true);
        Ok(())
    }

    pub(super) fn back_out(&mut self, actor: &PublicKey, terms: &SwapTerms) -> RuleResult {
        Failure::NotPermitted.unless(terms.legs.iter().any(|leg| leg.from == *actor))?;
        let id = self.open_swap(terms)?;
        self.require_room_for_a_record(actor)?;
        self.end_swap(id, actor, terms, false);
        Ok(())
    }

    fn end_swap(&mut self, id: Hash, by: &PublicKey, terms: &SwapTerms, has_run: bool) {
        self.touch(by).edit(|account| account.records += 1);
        let swap = EndedSwap { by: *by, has_run, height: self.height, lapses_at: terms.lapses_at };
        self.state.records.put(id, Record::Swap(swap));
    }

    pub(super) fn forget_swap(&mut self, id: &Hash, swap: &EndedSwap) {
        self.touch(&swap.by).edit(|account| account.records -= 1);
        self.state.records.remove(id);
    }
}
