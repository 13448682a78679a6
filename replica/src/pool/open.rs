//! The transactions that have no outcome yet, by slot.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use paxledger_crypto::{Hash, LookupMap};
use paxledger_ledger::{Slot, Transaction};

use super::{Key, key_of};

#[derive(Clone)]
pub(super) struct Open {
    pub transaction: Arc<Transaction>,
    pub ownership: Ownership,
    /// How many followed batches hold it.
    pub copies: u32,
    /// Whether the allowance has paid for proposing it, and gets that back if it runs.
    pub is_paid_for: bool,
}

/// Whether this node must get a transaction into a block, and if so, where that stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ownership {
    /// Another node admitted it. This one only reports on it.
    Watched,
    /// This node's own: queued, or in its lane.
    Proposed,
    /// This node's own: kept back until it is in turn.
    Held,
}

#[derive(Clone, Default)]
pub(super) struct OpenTable {
    slots: LookupMap<Slot, Rivals>,
    len: usize,
}

/// Most slots have one transaction, which then costs no allocation.
#[derive(Clone)]
struct Rivals {
    lowest: Open,
    /// The slot's other transactions, whose ids are all above that of `lowest`.
    others: BTreeMap<Hash, Open>,
}

impl OpenTable {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, (slot, id): &Key) -> Option<&Open> {
        let Rivals { lowest, others } = self.slots.get(slot)?;
        if lowest.transaction.id() == *id { Some(lowest) } else { others.get(id) }
    }

    pub fn get_mut(&mut self, (slot, id): &Key) -> Option<&mut Open> {
        let Rivals { lowest, others } = self.slots.get_mut(slot)?;
        if lowest.transaction.id() == *id { Some(lowest) } else { others.get_mut(id) }
    }

    /// The slot's transactions, in the order of their ids.
    pub fn in_slot(&self, slot: &Slot) -> impl Iterator<Item = &Open> + use<'_> {
        self.slots.get(slot).into_iter().flat_map(Rivals::iter)
    }

    pub fn count_in_slot(&self, slot: &Slot) -> usize {
        self.slots.get(slot).map_or(0, |rivals| 1 + rivals.others.len())
    }

    /// Every transaction, sorted by slot and id.
    #[expect(clippy::disallowed_methods, reason = "they are sorted before anything sees them")]
    pub fn in_order(&self) -> Vec<&Open> {
        let mut all: Vec<_> = self.slots.values().flat_map(Rivals::iter).collect();
        all.sort_by_cached_key(|open| key_of(&open.transaction));
        all
    }

    /// Adds a transaction, which must not be in the table yet.
    pub fn insert(&mut self, mut open: Open) {
        self.len += 1;
        match self.slots.entry(open.transaction.slot()) {
            Entry::Vacant(place) => _ = place.insert(Rivals { lowest: open, others: BTreeMap::new() }),
            Entry::Occupied(rivals) => {
                let Rivals { lowest, others } = rivals.into_mut();
                if open.transaction.id() < lowest.transaction.id() {
                    std::mem::swap(lowest, &mut open);
                }
                others.insert(open.transaction.id(), open);
            }
        }
    }

    pub fn remove(&mut self, (slot, id): &Key) -> Option<Open> {
        let Entry::Occupied(mut rivals) = self.slots.entry(*slot) else { return None };
        let Rivals { lowest, others } = rivals.get_mut();
        let removed = if lowest.transaction.id() != *id {
            others.remove(id)?
        } else if let Some((_, next)) = others.pop_first() {
            std::mem::replace(lowest, next)
        } else {
            rivals.remove().lowest
        };
        self.len -= 1;
        Some(removed)
    }

    /// Gives back the room that a burst has taken, beyond what `usual` more would need.
    pub fn shrink(&mut self, usual: usize) {
        self.slots.shrink_to(2 * (self.slots.len() + usual));
    }

    /// Removes the slot's transactions, and returns them in the order of their ids.
    pub fn remove_slot(&mut self, slot: &Slot) -> impl Iterator<Item = Open> + use<> {
        let rivals = self.slots.remove(slot);
        self.len -= rivals.as_ref().map_or(0, |rivals| 1 + rivals.others.len());
        rivals
            .into_iter()
            .flat_map(|Rivals { lowest, others }| std::iter::once(lowest).chain(others.into_values()))
    }
}

impl Rivals {
    fn iter(&self) -> impl Iterator<Item = &Open> {
        std::iter::once(&self.lowest).chain(self.others.values())
    }
}
