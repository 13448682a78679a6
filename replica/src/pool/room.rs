//! *room*: the pool's limits, and eviction. Transactions that are held back may wait for ever, so they have a limit
//! of their own, and can never keep out those that can run.

use std::sync::Arc;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Slot, Transaction};

use super::{Key, Ownership, Pool, key_of};
use crate::limits::{MAX_OWN_BYTES, MAX_RIVALS, MAX_SENDER_BYTES, TRANSACTION_CHARGE_BYTES, charge};
use crate::{Refusal, Update};

impl Pool {
    /// Takes a client's transaction, if there is room.
    pub fn admit(&mut self, transaction: &Arc<Transaction>) -> Result<(), Refusal> {
        if self.open.get(&key_of(transaction)).is_some_and(|open| open.ownership != Ownership::Watched) {
            return Ok(());
        }
        let Slot { sender, nonce } = transaction.slot();
        let account = self.commuting.sender(sender).ok_or(Refusal::UnknownSender)?;
        let is_next = nonce == account.next_nonce;
        let is_ruled_out = account.has_used(nonce) || transaction.is_expired_at(self.last.header.time_ms);
        Refusal::unless_near(nonce, account.next_nonce)?;
        if self.is_queue_full() {
            return Err(Refusal::Overloaded);
        }
        if !is_ruled_out {
            if !self.is_in_turn(transaction) {
                self.make_room_to_hold(transaction).inspect_err(|_| self.note_dropped(transaction))?;
            } else if !is_next {
                self.check_room_to_propose(&sender)?;
            }
        }
        self.own(transaction)
    }

    /// Whether to refuse everything. While this node cannot propose, its queue keeps even transactions that have an
    /// outcome, which no other limit counts.
    pub fn is_queue_full(&self) -> bool {
        self.queue_bytes + self.queue.len() * TRANSACTION_CHARGE_BYTES + self.verdicts.to_store_bytes()
            >= MAX_OWN_BYTES
    }

    fn check_room_to_propose(&self, sender: &PublicKey) -> Result<(), Refusal> {
        if self.proposed.of(sender) >= MAX_SENDER_BYTES {
            Err(Refusal::SenderBusy)
        } else if self.proposed.total() >= MAX_OWN_BYTES {
            Err(Refusal::Overloaded)
        } else {
            Ok(())
        }
    }

    /// A sender that holds little always finds room, so that its transactions may arrive out of order.
    fn make_room_to_hold(&mut self, transaction: &Transaction) -> Result<(), Refusal> {
        let (slot, bytes) = (transaction.slot(), charge(transaction));
        let (of_all, of_sender) = (self.held.usage().total(), self.held.usage().of(&slot.sender));
        if of_sender + self.proposed.of(&slot.sender) >= MAX_SENDER_BYTES
            || self.open.count_in_slot(&slot) >= MAX_RIVALS
        {
            return Err(Refusal::SenderBusy);
        }
        let is_full = of_all + bytes > self.limits.held_bytes;
        if (of_all >= self.limits.gapped_bytes && of_sender >= self.limits.small_share_bytes)
            || (is_full && of_sender + bytes >= self.held.largest_share())
        {
            return Err(Refusal::Overloaded);
        }
        self.evict_until_free(bytes);
        Ok(())
    }

    /// Evicts held transactions until `bytes` more would fit. Refusing new ones is not enough: transactions that
    /// were admitted in turn fall behind a gap when one before them expires.
    pub fn evict_until_free(&mut self, bytes: usize) {
        while self.held.usage().total() + bytes > self.limits.held_bytes
            && let Some(key) = self.held.next_to_evict()
        {
            self.evict(&key);
        }
    }

    /// Forgets what waits behind gaps, for one sender or all, and returns how many. What is queued or in a live
    /// batch stays, since the journal would bring it back.
    pub fn clear_gapped(&mut self, sender: Option<PublicKey>) -> usize {
        let idle = self
            .open
            .in_order()
            .into_iter()
            .filter(|open| open.ownership != Ownership::Proposed && open.copies == 0);
        let mut keys: Vec<_> = idle.map(|open| key_of(&open.transaction)).collect();
        keys.retain(|(slot, _)| {
            sender.is_none_or(|sender| sender == slot.sender) && slot.nonce > self.first_gap(slot.sender)
        });
        keys.iter().for_each(|key| self.evict(key));
        keys.len()
    }

    /// Forgets a transaction that has no outcome.
    pub(super) fn evict(&mut self, key: &Key) {
        if let Some(forgotten) = self.close(key) {
            self.note_dropped(&forgotten);
            self.updates.push(Update::Forgotten(forgotten));
        }
    }

    fn note_dropped(&mut self, transaction: &Transaction) {
        let expiry = Some(transaction.intent().expires_at).filter(|expiry| *expiry != 0);
        self.dropped_expiry = self.dropped_expiry.into_iter().chain(expiry).min();
    }

    /// *remind*: has one more block asked for.
    pub fn request_block(&mut self) {
        self.is_block_requested = true;
    }

    /// *remind*: whether a block at `time_ms` would show that a transaction has expired, be it held or dropped, or a reader
    /// has requested one.
    pub fn awaits_expiry_by(&self, time_ms: u64) -> bool {
        self.held_past_expiry(time_ms).is_some()
            || self.is_block_requested
            || self.dropped_expiry.is_some_and(|expiry| expiry <= time_ms)
    }

    /// What counts against the limit on held transactions.
    pub fn held_bytes(&self) -> usize {
        self.held.usage().total()
    }
}
