//! `commuting(S)` from version 2 of the rules: keep running any sender's next transaction that succeeds.
//!
//! Whatever such a transaction uses up, only its own sender can use up. Other senders can enable it, and can neither
//! disable it nor change its effect. So the result is the same in any order, and only grows with S.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use paxledger_crypto::{LookupMap, PublicKey, empty_for_reuse};

use crate::execute::Executor;
use crate::{Action, AssetId, Failure, Slot, Snapshot, Transaction};

#[derive(Clone)]
pub(crate) struct FixedPoint {
    /// It has run the result, at the parent's time.
    pub run: Executor,
    /// The transactions of S that have not run, by sender and nonce.
    waiting: BTreeMap<Slot, Arc<Transaction>>,
    /// How many senders' next transactions are in S, and have not succeeded.
    stalled: usize,
    /// The stalled senders that others can help, by the account that they act for. No two can act for one account.
    awaited: LookupMap<PublicKey, Awaited>,
    /// The senders that were stalled, and are to be tried again.
    woken: BTreeSet<PublicKey>,
}

/// A sender that is tried again when another changes the account or places a hold for it.
#[derive(Clone)]
struct Awaited {
    sender: PublicKey,
    /// It is not tried before the account has these balances. Else each small credit would cost a check of every leg.
    lacking: BTreeMap<AssetId, u128>,
}

impl FixedPoint {
    pub fn after(parent: &Snapshot) -> Self {
        Self {
            run: Executor::after(parent),
            waiting: BTreeMap::new(),
            stalled: 0,
            awaited: LookupMap::default(),
            woken: BTreeSet::new(),
        }
    }

    pub fn restart_after(&mut self, parent: &Snapshot) {
        self.run.restart_after(parent);
        self.waiting.clear();
        self.stalled = 0;
        empty_for_reuse(&mut self.awaited);
    }

    pub fn has_stalled_sender(&self) -> bool {
        self.stalled > 0
    }

    /// Each sender runs as far as it can, in the order given. Then those that were woken meanwhile do so in the
    /// order of their keys, round after round. A block stores its commuting part in this order.
    pub fn add<'a>(&mut self, transactions: impl Iterator<Item = &'a Arc<Transaction>> + Clone) {
        self.run.load_parties(transactions.clone());
        transactions.filter(|transaction| !transaction.is_universal()).for_each(|it| self.add_one(it));
        while !self.woken.is_empty() {
            for sender in std::mem::take(&mut self.woken) {
                let next = self.take_next_of(sender);
                self.run_from(next);
            }
        }
    }

    fn add_one(&mut self, transaction: &Arc<Transaction>) {
        let slot = transaction.slot();
        let Some(sender) = self.run.account(&slot.sender) else { return };
        if sender.has_used(slot.nonce) || self.waiting.contains_key(&slot) {
            return;
        }
        if slot.nonce == sender.next_nonce {
            self.run_from(Some(transaction.clone()));
        } else {
            self.waiting.insert(slot, transaction.clone());
        }
    }

    fn take_next_of(&mut self, sender: PublicKey) -> Option<Arc<Transaction>> {
        self.waiting.remove(&Slot { sender, nonce: self.run.account(&sender)?.next_nonce })
    }

    /// Runs a sender's next transaction, and those behind it, until one is missing or does not succeed.
    fn run_from(&mut self, mut next: Option<Arc<Transaction>>) {
        while let Some(transaction) = next {
            let slot = transaction.slot();
            if !self.try_to_run(&transaction) {
                self.stalled += 1;
                self.waiting.insert(slot, transaction);
                return;
            }
            next = self.take_next_of(slot.sender);
        }
    }

    fn try_to_run(&mut self, transaction: &Arc<Transaction>) -> bool {
        if !self.run.may_commute(transaction) || transaction.is_expired_at(self.run.time_ms) {
            return false;
        }
        let earlier_changes = self.run.changes().len();
        if let Err(failure) = self.run.execute_unless_it_fails(transaction) {
            self.await_help(transaction, failure);
            return false;
        }
        if !self.awaited.is_empty() {
            for place in earlier_changes..self.run.changes().len() {
                let change = self.run.changes()[place];
                self.wake(change.account, Some(change.asset));
            }
            if let Action::Hold { leg, .. } = transaction.effective_action().1 {
                self.wake(leg.to, None);
            }
        }
        true
    }

    /// Each of these failures comes after the check that the sender may act for the account.
    fn await_help(&mut self, transaction: &Transaction, failure: Failure) {
        // A hold that closes gives its payer room for another.
        let lacking = if matches!(failure, Failure::UnknownHold | Failure::LimitReached) {
            BTreeMap::new()
        } else if failure == Failure::InsufficientFunds {
            self.lacking_balances(transaction)
        } else {
            return;
        };
        self.awaited.insert(
            *transaction.effective_action().0,
            Awaited { sender: transaction.intent().sender, lacking },
        );
    }

    /// What the transaction takes from the account that acts, of each asset of which that has less.
    fn lacking_balances(&self, transaction: &Transaction) -> BTreeMap<AssetId, u128> {
        let (payer, mut needed) = (transaction.effective_action().0, BTreeMap::<_, u128>::new());
        for change in transaction.balance_changes(None, &self.run.state).filter(|it| it.account == *payer) {
            let sum = needed.entry(change.asset).or_default();
            *sum = sum.saturating_add(change.available.loss());
        }
        needed.retain(|asset, amount| self.run.require_funds(payer, *asset, *amount).is_err());
        needed
    }

    /// While its sender is stalled, an account's balances cannot fall, so one that has become enough stays so.
    fn wake(&mut self, account: PublicKey, credited: Option<AssetId>) {
        let Some(Awaited { sender, lacking }) = self.awaited.get_mut(&account) else { return };
        if let Some(asset) = credited
            && lacking
                .get(&asset)
                .is_some_and(|amount| self.run.require_funds(&account, asset, *amount).is_ok())
        {
            lacking.remove(&asset);
        }
        if lacking.is_empty() {
            self.woken.insert(*sender);
            self.awaited.remove(&account);
            self.stalled -= 1;
        }
    }
}
