//! The fast path's test: which of a set of transfers succeed in any order. The protocol calls them `commuting(S)`.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use paxledger_crypto::{LookupMap, PublicKey, empty_for_reuse};

use crate::{Account, Rules, Snapshot, State, Transaction};

/// Works out `commuting(S)` incrementally, where S is a set of transactions that consensus has certified at one
/// height. S must not hold two transactions with one [`Slot`](crate::Slot). A node uses this to report transfers
/// final early, and execution uses it for a block's commuting part, so the two cannot disagree.
///
/// Each sender is judged on the parent state less its own debits. Credits are not counted, so no sender's result
/// depends on another's, and adding to S only ever adds to the result.
#[derive(Clone)]
pub struct Commuting {
    parent: State,
    parent_time_ms: u64,
    rules: Rules,
    senders: LookupMap<PublicKey, Sender>,
    needs_ordering: bool,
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

impl Commuting {
    /// Starts with an empty S, for the height after `parent`.
    pub fn after(parent: &Snapshot) -> Self {
        Self {
            parent: parent.state.clone(),
            parent_time_ms: parent.header.time_ms,
            rules: parent.next_rules(),
            senders: LookupMap::default(),
            needs_ordering: false,
        }
    }

    /// Like [`Self::after`], but reuses this one's memory.
    pub fn restart_after(&mut self, parent: &Snapshot) {
        let mut senders = std::mem::take(&mut self.senders);
        empty_for_reuse(&mut senders);
        *self = Self { senders, ..Self::after(parent) };
    }

    /// Prefetches the senders' accounts, which is quicker for many at once. It changes no result.
    pub fn load_senders<'a>(&mut self, transactions: impl Iterator<Item = &'a Arc<Transaction>>) {
        let with_slots = transactions.filter(|transaction| !transaction.is_universal());
        let senders = with_slots.map(|transaction| transaction.intent().sender);
        let keys: Vec<_> = senders.filter(|key| !self.senders.contains_key(key)).collect();
        self.senders.reserve(keys.len());
        for (key, account) in keys.iter().zip(self.parent.accounts_of(&keys)) {
            self.senders.extend(account.map(|account| (*key, Sender::of(account))));
        }
    }

    /// Adds `transactions` to S, and returns those that newly commute, each sender's in the order of its nonces.
    /// They may include earlier ones whose gap has now been filled.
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

    /// The sender's account after its own transfers in the result, with none of its credits. `None` if it has no
    /// account.
    pub fn sender(&mut self, key: PublicKey) -> Option<&Account> {
        sender_in(&mut self.senders, &self.parent, key).map(|sender| &sender.debited)
    }

    /// Whether S holds a transaction whose turn has come, but which only a block can settle.
    pub fn needs_ordering(&self) -> bool {
        self.needs_ordering
    }
}
