//! The pending transactions, and since when this node has held each.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::time::Instant;

use paxledger_crypto::{Hash, LookupMap};
use paxledger_ledger::{Slot, Transaction};

pub type WaitingKey = (Slot, Hash);

/// Most transactions are final before anyone asks for the list, so they are sorted only when somebody does.
#[derive(Default)]
pub struct Waiting {
    unlisted: LookupMap<Hash, (Slot, Instant)>,
    listed: BTreeMap<WaitingKey, Instant>,
}

impl Waiting {
    pub fn len(&self) -> usize {
        self.unlisted.len() + self.listed.len()
    }

    pub(super) fn insert(&mut self, transaction: &Transaction, since: Instant) {
        let (slot, id) = (transaction.slot(), transaction.id());
        if !self.listed.contains_key(&(slot, id)) {
            self.unlisted.entry(id).or_insert((slot, since));
        }
    }

    pub(super) fn remove(&mut self, transaction: &Transaction) -> Option<Instant> {
        let unlisted = self.unlisted.remove(&transaction.id()).map(|(_, since)| since);
        unlisted.or_else(|| self.listed.remove(&(transaction.slot(), transaction.id())))
    }

    /// Gives back the room that a burst has taken, beyond what `usual` more would need.
    pub(super) fn shrink(&mut self, usual: usize) {
        self.unlisted.shrink_to(2 * (self.unlisted.len() + usual));
    }

    /// The pending transactions from `from` on, in the order of sender and nonce.
    pub fn list(&mut self, from: Bound<WaitingKey>) -> impl Iterator<Item = WaitingKey> {
        // Taken, not drained: emptying a table that was once large would take long at each call.
        let unlisted = std::mem::take(&mut self.unlisted);
        self.listed.extend(unlisted.into_iter().map(|(id, (slot, since))| ((slot, id), since)));
        self.listed.range((from, Bound::Unbounded)).map(|(key, _)| *key)
    }
}
