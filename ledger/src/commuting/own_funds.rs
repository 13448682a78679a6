//! `commuting(S)` under version 1 of the rules: only transfers, and only of money that is in a block.
//!
//! Each sender is judged on the parent state less its own debits. Credits are not counted, so no sender's result
//! depends on another's.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use paxledger_crypto::{LookupMap, PublicKey, empty_for_reuse};

use crate::{Account, Rules, Snapshot, State, Transaction};

#[derive(Clone)]
pub(crate) struct OwnFunds {
    parent: State,
    parent_time_ms: u64,
    pub rules: Rules,
    senders: LookupMap<PublicKey, Sender>,
    pub needs_ordering: bool,
}

#[derive(Clone)]
struct Sender {
    debited: Account,
    /// Its transactions in S that are not in the result, by nonce. If one has the next nonce, then it does not
    /// commute, and holds up the rest.
    waiting: BTreeMap<u64, Arc<Transaction>>,
}

impl Sender {
    fn of(account: &Account) -> Self {
        Self { debited: account.clone(), waiting: BTreeMap::new() }
    }
}

fn sender_in<'a>(
    senders: &'a mut LookupMap<PublicKey, Sender>,
    parent: &State,
    key: PublicKey,
) -> Option<&'a mut Sender> {
    Some(match senders.entry(key) {
        Entry::Occupied(known) => known.into_mut(),
        Entry::Vacant(place) => place.insert(Sender::of(parent.account(&key)?)),
    })
}

impl OwnFunds {
    pub fn after(parent: &Snapshot) -> Self {
        Self {
            parent: parent.state.clone(),
            parent_time_ms: parent.header.time_ms,
            rules: parent.next_rules(),
            senders: LookupMap::default(),
            needs_ordering: false,
        }
    }

    pub fn restart_after(&mut self, parent: &Snapshot) {
        let mut senders = std::mem::take(&mut self.senders);
        empty_for_reuse(&mut senders);
        *self = Self { senders, ..Self::after(parent) };
    }

    pub fn load_senders<'a>(&mut self, transactions: impl Iterator<Item = &'a Arc<Transaction>>) {
        let with_slots = transactions.filter(|transaction| !transaction.is_universal());
        let senders = with_slots.map(|transaction| transaction.intent().sender);
        let keys: Vec<_> = senders.filter(|key| !self.senders.contains_key(key)).collect();
        self.senders.reserve(keys.len());
        for (key, account) in keys.iter().zip(self.parent.accounts_of(&keys)) {
            self.senders.extend(account.map(|account| (*key, Sender::of(account))));
        }
    }

    pub fn add<'a>(
        &mut self,
        transactions: impl Iterator<Item = &'a Arc<Transaction>> + Clone,
    ) -> Vec<Arc<Transaction>> {
        self.load_senders(transactions.clone());
        let mut result = Vec::with_capacity(transactions.size_hint().0);
        transactions.for_each(|transaction| self.add_one(transaction, &mut result));
        result
    }

    fn add_one(&mut self, transaction: &Arc<Transaction>, result: &mut Vec<Arc<Transaction>>) {
        if transaction.is_universal() {
            return;
        }
        let slot = transaction.slot();
        let Some(sender) = sender_in(&mut self.senders, &self.parent, slot.sender) else { return };
        if sender.debited.has_used(slot.nonce) || sender.waiting.contains_key(&slot.nonce) {
            return;
        }
        if slot.nonce > sender.debited.next_nonce {
            sender.waiting.insert(slot.nonce, transaction.clone());
            return;
        }
        let mut next = Some(transaction.clone());
        while let Some(transfer) = next {
            let legs = Some(transfer.legs()).filter(|_| {
                self.rules.may_commute(&transfer) && !transfer.is_expired_at(self.parent_time_ms)
            });
            let debited = legs.and_then(|legs| {
                self.parent.debited(&sender.debited, legs, |key| self.parent.account(key)).ok()
            });
            let Some(debited) = debited else {
                sender.waiting.insert(sender.debited.next_nonce, transfer);
                self.needs_ordering = true;
                return;
            };
            sender.debited = debited;
            sender.debited.use_nonce(transfer.intent().nonce);
            result.push(transfer);
            next = sender.waiting.remove(&sender.debited.next_nonce);
        }
    }

    pub fn sender(&mut self, key: PublicKey) -> Option<&Account> {
        sender_in(&mut self.senders, &self.parent, key).map(|sender| &sender.debited)
    }
}
