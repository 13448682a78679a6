//! The acceptor's guard against double spending: for each slot, which is a sender and a nonce, the one transaction
//! that it has accepted.

use std::collections::hash_map::Entry;

use paxledger_crypto::{Hash, LookupMap};
use paxledger_ledger::{Slot, Transaction};

#[derive(Clone, Default)]
pub(crate) struct Slots(LookupMap<Slot, Holder>);

#[derive(Clone)]
struct Holder {
    id: Hash,
    /// One transaction may sit at several live positions.
    positions: u32,
}

impl Slots {
    /// *vote*: accepts one more position, unless another transaction holds its slot.
    pub fn take(&mut self, transaction: &Transaction) -> bool {
        if transaction.is_universal() {
            return true;
        }
        let holder =
            self.0.entry(transaction.slot()).or_insert(Holder { id: transaction.id(), positions: 0 });
        let accepted = holder.id == transaction.id();
        holder.positions += u32::from(accepted);
        accepted
    }

    /// *decide*: releases one accepted position, which a block has consumed or killed. True if the same transaction
    /// still holds the slot at another position.
    pub fn release(&mut self, transaction: &Transaction) -> bool {
        if transaction.is_universal() {
            return false;
        }
        let mut holder = match self.0.entry(transaction.slot()) {
            Entry::Occupied(holder) if holder.get().id == transaction.id() => holder,
            _ => panic!("transaction {} was accepted, but does not hold its slot", transaction.id()),
        };
        holder.get_mut().positions -= 1;
        let still_held = holder.get().positions > 0;
        if !still_held {
            holder.remove();
        }
        still_held
    }

    /// Whether the transaction holds its slot. A universal command needs none.
    pub fn is_held_by(&self, transaction: &Transaction) -> bool {
        transaction.is_universal()
            || self.0.get(&transaction.slot()).is_some_and(|holder| holder.id == transaction.id())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}
