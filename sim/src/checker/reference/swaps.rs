//! Swaps, gross and net.

use std::collections::BTreeMap;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Cosignature, Failure, SwapTerms};

use super::Reference;

const NINETY_DAYS_MS: u64 = 90 * 86_400_000;

impl Reference {
    fn end_swap(&mut self, terms: &SwapTerms, from_now_on: Failure) {
        self.require_in_time(terms.lapses_at);
        let before = self.ended_swaps.insert(terms.id(&self.genesis), from_now_on);
        self.objections.extend(before);
    }

    fn agree(&mut self, terms: &SwapTerms, signatures: &[Cosignature]) {
        self.end_swap(terms, Failure::SwapDone);
        let is_near = terms.lapses_at <= self.time_ms + NINETY_DAYS_MS;
        self.require(is_near || self.rules_version() == 1, Failure::LapsesTooLate);
        for leg in &terms.legs {
            self.require_signatures_of(leg.from, signatures);
            self.require_unsuspended(&leg.from);
        }
    }

    pub(super) fn swap(&mut self, terms: &SwapTerms, signatures: &[Cosignature]) {
        self.agree(terms, signatures);
        self.exchange(terms.legs.iter().map(|leg| (leg.from, leg.to, &*leg.asset, leg.amount)));
    }

    pub(super) fn net_swap(&mut self, terms: &SwapTerms, signatures: &[Cosignature]) {
        self.agree(terms, signatures);
        let (mut owes, mut is_owed) = (BTreeMap::<_, u128>::new(), BTreeMap::<_, u128>::new());
        for leg in &terms.legs {
            self.require_payer(leg.from, &leg.asset);
            self.require_recipient(leg.to, &leg.asset);
            *owes.entry((leg.from, &leg.asset)).or_default() += leg.amount;
            *is_owed.entry((leg.to, &leg.asset)).or_default() += leg.amount;
        }
        for (purse, amount) in &owes {
            self.take(purse.0, purse.1, amount.saturating_sub(*is_owed.get(purse).unwrap_or(&0)));
        }
        for (purse, amount) in &is_owed {
            self.give(purse.0, purse.1, amount.saturating_sub(*owes.get(purse).unwrap_or(&0)));
        }
    }

    pub(super) fn back_out(&mut self, actor: PublicKey, terms: &SwapTerms) {
        self.end_swap(terms, Failure::BackedOut);
        self.require(terms.legs.iter().any(|leg| leg.from == actor), Failure::NotPermitted);
    }
}
