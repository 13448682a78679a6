//! The index of the transactions that this node has admitted and holds back.

use std::collections::BTreeSet;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Slot, Transaction};

use super::usage::Usage;
use super::{Key, key_of};

#[derive(Clone, Default)]
pub(super) struct Held {
    keys: BTreeSet<Key>,
    usage: Usage,
    /// Each sender that has any here, ordered by the bytes that it has.
    by_size: BTreeSet<(usize, PublicKey)>,
}

impl Held {
    pub fn usage(&self) -> &Usage {
        &self.usage
    }

    pub fn contains(&self, key: &Key) -> bool {
        self.keys.contains(key)
    }

    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.keys.iter()
    }

    pub fn insert(&mut self, transaction: &Transaction) {
        self.keys.insert(key_of(transaction));
        self.count(transaction, Usage::add);
    }

    pub fn remove(&mut self, transaction: &Transaction) {
        self.keys.remove(&key_of(transaction));
        self.count(transaction, Usage::remove);
    }

    fn count(&mut self, transaction: &Transaction, change: fn(&mut Usage, &Transaction)) {
        let sender = transaction.intent().sender;
        self.by_size.remove(&(self.usage.of(&sender), sender));
        change(&mut self.usage, transaction);
        self.by_size.extend(Some((self.usage.of(&sender), sender)).filter(|(bytes, _)| *bytes > 0));
    }

    /// The keys of `first`'s sender, from that nonce on.
    pub fn starting_at(&self, first: Slot) -> impl DoubleEndedIterator<Item = &Key> {
        self.keys.range((first, Hash::ZERO)..=(Slot { nonce: u64::MAX, ..first }, Hash([u8::MAX; 32])))
    }

    /// How much the sender that holds most holds.
    pub fn largest_share(&self) -> usize {
        self.by_size.last().map_or(0, |(bytes, _)| *bytes)
    }

    /// The highest nonce of the sender that holds most.
    pub fn next_to_evict(&self) -> Option<Key> {
        let &(_, sender) = self.by_size.last()?;
        self.starting_at(Slot { sender, nonce: 0 }).next_back().copied()
    }
}
