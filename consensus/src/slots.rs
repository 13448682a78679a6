//! Which transaction holds each slot at this acceptor.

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

    /// *decide*: lets go of one accepted position. True if another one still holds the slot.
    pub fn release(&mut self, transaction: &Transaction) -> bool {
        if transaction.is_universal() {
            return false;
        }
        let Entry::Occupied(mut holder) = self.0.entry(transaction.slot()) else { return false };
        holder.get_mut().positions -= 1;
        let still_held = holder.get().positions > 0;
        if !still_held {
            holder.remove();
        }
        still_held
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}
