//! Transfers, holds and swaps.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use paxledger_crypto::{Hash, PublicKey};

use super::run::{Done, Run};
use crate::limits::MAX_RECORDS_PER_ACCOUNT;
use crate::record::Record;
use crate::{Cosignature, EndedSwap, Failure, Hold, HoldStatus, Leg, SwapTerms};

impl Run {
    pub(super) fn transfer(&mut self, from: &PublicKey, legs: &[Leg]) -> Done {
        let sender = self.account(from).ok_or(Failure::UnknownAccount)?;
        *self.touch(from) = self.state.debited(sender, legs, |key| self.account(key))?;
        for leg in legs {
            let asset = self.state.asset_id(&leg.asset).expect("the debit has checked the asset");
            self.touch(&leg.to).credit(asset, leg.amount);
        }
        Ok(())
    }

    fn require_room_for_a_record(&self, key: &PublicKey) -> Done {
        Failure::LimitReached
            .unless(self.account(key).is_some_and(|account| account.record_count() < MAX_RECORDS_PER_ACCOUNT))
    }

    pub(super) fn place_hold(&mut self, from: &PublicKey, leg: &Leg, lapses_at: u64, id: Hash) -> Done {
        let Leg { to, amount, .. } = *leg;
        Failure::Lapsed.unless(lapses_at > self.time_ms)?;
        let asset = self.state.resolve(&to, &leg.asset)?;
        self.require_unfrozen(&[from, &to], asset)?;
        self.require_room_for_a_record(from)?;
        let payer = self.touch(from);
        payer.debit(asset, amount)?;
        payer.edit(|payer| {
            payer.held.add(asset, amount);
            payer.records += 1;
        });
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
    pub(super) fn capture(&mut self, actor: &PublicKey, id: &Hash, amount: Option<u128>) -> Done {
        let hold = self.open_hold(id)?;
        let amount = amount.unwrap_or(hold.amount);
        Failure::NotPermitted.unless(*actor == hold.to || (*actor == hold.from && amount >= hold.amount))?;
        Failure::ExceedsHold.unless(amount <= hold.amount)?;
        self.require_unfrozen(&[&hold.from, &hold.to], hold.asset)?;
        self.close_hold(*id, Hold { status: HoldStatus::Captured(amount), ..hold }, amount);
        Ok(())
    }

    pub(super) fn release(&mut self, actor: &PublicKey, id: &Hash) -> Done {
        let hold = self.open_hold(id)?;
        Failure::NotPermitted.unless(*actor == hold.to)?;
        self.close_hold(*id, Hold { status: HoldStatus::Released, ..hold }, 0);
        Ok(())
    }

    pub(super) fn lapse_hold(&mut self, id: Hash, hold: Hold) {
        self.close_hold(id, Hold { status: HoldStatus::Lapsed, ..hold }, 0);
    }

    fn close_hold(&mut self, id: Hash, hold: Hold, paid: u128) {
        let payer = self.touch(&hold.from);
        payer.edit(|payer| {
            payer.held.take(hold.asset, hold.amount).expect("an open hold's amount is held");
            payer.records -= 1;
        });
        payer.credit(hold.asset, hold.amount - paid);
        self.touch(&hold.to).credit(hold.asset, paid);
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
    pub(super) fn swap(&mut self, actor: &PublicKey, terms: &SwapTerms, signatures: &[Cosignature]) -> Done {
        let id = self.open_swap(terms)?;
        self.require_room_for_a_record(actor)?;
        let (mut payers, mut credits) = (BTreeMap::new(), Vec::new());
        for leg in &terms.legs {
            let payer = match payers.entry(leg.from) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(place) => place.insert(self.signed_for(&leg.from, signatures)?.clone()),
            };
            let asset = self.state.resolve(&leg.to, &leg.asset)?;
            self.require_unfrozen(&[&leg.from, &leg.to], asset)?;
            payer.debit(asset, leg.amount)?;
            credits.push((&leg.to, asset, leg.amount));
        }
        payers.into_iter().for_each(|(key, debited)| *self.touch(&key) = debited);
        credits.into_iter().for_each(|(to, asset, amount)| self.touch(to).credit(asset, amount));
        self.end_swap(id, actor, terms, true);
        Ok(())
    }

    pub(super) fn back_out(&mut self, actor: &PublicKey, terms: &SwapTerms) -> Done {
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
