//! The rules for swaps. They check the funds, and leave it to the executor to move them.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey};

use super::executor::{Executor, RuleResult};
use crate::action::effects::net_positions;
use crate::limits::{MAX_BACK_OUTS_PER_ACCOUNT, MAX_SHARED_SWAPS, MAX_SWAP_LIFETIME_MS};
use crate::record::Record;
use crate::{Account, Cosignature, EndedSwap, Failure, SwapTerms};

/// What a party to a swap must have beforehand.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Settlement {
    /// All that it pays.
    Gross,
    /// What it pays beyond what it receives, of each asset.
    Net,
}

impl Executor {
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

    pub(super) fn swap(
        &mut self,
        actor: &PublicKey,
        terms: &SwapTerms,
        signatures: &[Cosignature],
        settlement: Settlement,
    ) -> RuleResult {
        let id = self.open_swap(terms)?;
        self.require_room_for_a_swap(actor, terms)?;
        // Copies, on which the debits are tried.
        let mut payers = BTreeMap::new();
        for leg in &terms.legs {
            let payer = match payers.entry(leg.from) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(place) => place.insert(self.party(&leg.from, signatures)?.clone()),
            };
            let asset = self.state.resolve(&leg.to, &leg.asset)?;
            self.require_may_pay(Some(&leg.from), Some(&leg.to), asset)?;
            if settlement == Settlement::Gross {
                payer.debit(asset, leg.amount)?;
            }
        }
        if settlement == Settlement::Net {
            net_positions(terms, &self.state).try_for_each(|change| {
                self.require_funds(&change.account, change.asset, change.available.loss())
            })?;
        }
        self.end_swap(id, actor, terms, true);
        Ok(())
    }

    fn party(&self, key: &PublicKey, signatures: &[Cosignature]) -> Result<&Account, Failure> {
        self.require_signed_for(key, signatures)?;
        Failure::Suspended.unless(!self.state.records.is_stopped(key))?;
        self.account(key).ok_or(Failure::UnknownAccount)
    }

    /// A swap may cost its parties nothing, so its record is bounded in time, and by room that all accounts share.
    fn require_room_for_a_swap(&self, actor: &PublicKey, terms: &SwapTerms) -> RuleResult {
        if self.rules.bounds_records() {
            Failure::LapsesTooLate.unless(terms.lapses_at - self.time_ms <= MAX_SWAP_LIFETIME_MS)?;
        }
        self.require_room_for_a_record(actor, self.state.records.counts.executed_swaps < MAX_SHARED_SWAPS)
    }

    /// A back-out is bounded in number and not in time. Terms that lapse too late to run now can run later, and a party
    /// must be able to stop them before that.
    pub(super) fn back_out(&mut self, actor: &PublicKey, terms: &SwapTerms) -> RuleResult {
        Failure::NotPermitted.unless(terms.legs.iter().any(|leg| leg.from == *actor))?;
        let id = self.open_swap(terms)?;
        self.require_room_for_a_record(actor, true)?;
        if self.rules.bounds_records() {
            Failure::LimitReached
                .unless(self.state.records.profile(actor).back_out_count < MAX_BACK_OUTS_PER_ACCOUNT)?;
            self.state.records.edit_profile(actor, |profile| profile.back_out_count += 1);
        }
        self.end_swap(id, actor, terms, false);
        Ok(())
    }

    fn end_swap(&mut self, id: Hash, by: &PublicKey, terms: &SwapTerms, has_run: bool) {
        self.touch(by).edit(|account| account.records += 1);
        let swap = EndedSwap { by: *by, has_run, height: self.height, lapses_at: terms.lapses_at };
        self.state.records.put(id, Record::Swap(Arc::new(swap)));
    }

    pub(super) fn forget_swap(&mut self, id: &Hash, swap: &EndedSwap) {
        self.touch(&swap.by).edit(|account| account.records -= 1);
        if !swap.has_run && self.state.rules_at(swap.height).bounds_records() {
            self.state.records.edit_profile(&swap.by, |profile| profile.back_out_count -= 1);
        }
        self.state.records.remove(id);
    }
}
