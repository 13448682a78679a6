//! The read view: the balances and receipts that a node reports. It changes only by [`Update`]s, which the replica
//! releases once they are on disk, so queries need never wait for the replica. Older receipts are in the archive,
//! the host's store of blocks and their indexes.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use paxledger_crypto::{Hash, LookupMap, PublicKey};
use paxledger_ledger::{
    Account, Action, CommittedBlock, Height, LeftOut, Overlay, Slot, Snapshot, Transaction,
    TransactionStatus, TransactionWithStatus,
};

use crate::Refusal;

/// One change to the [`ReadView`]. The host must apply these in the order in which the replica publishes them.
#[derive(Clone)]
pub enum Update {
    /// The node has seen this transaction, which has no outcome yet.
    Pending(Arc<Transaction>),
    /// The transaction is final, though no block holds it yet.
    Learned(Arc<Transaction>),
    /// The transaction will never run: it was superseded, or has expired.
    LeftOut(LeftOut),
    /// The node has evicted a pending transaction, or the verdict on one. That says nothing of its outcome.
    Forgotten(Arc<Transaction>),
    /// The next block, and the state after it. The host must store the block in its archive, and then call
    /// [`ReadView::archived`].
    Committed(Arc<CommittedBlock>, Box<Snapshot>),
}

/// What admission control, [`ReadView::screen`], says about one submitted transaction.
#[doc(alias = "Admission")]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Screening {
    /// Whether the host must first look for it in the archive. If it is there, that is its receipt, and `admit`
    /// does not apply.
    pub may_be_archived: bool,
    /// `Ok(true)` to pass it to [`crate::Replica::submit`], and `Ok(false)` if it is final already.
    pub admit: Result<bool, Refusal>,
}

/// The last block's state, with the transactions that are pending or final on top of it. The host usually keeps it
/// behind a lock, applies each [`crate::Effect::Publish`] to it, and answers queries from it.
#[derive(Clone)]
pub struct ReadView {
    last: Snapshot,
    /// The receipts that the archive may lack.
    recent: LookupMap<Hash, TransactionWithStatus>,
    /// How many transactions are pending for each sender and nonce.
    pending_in_slot: LookupMap<Slot, u32>,
    /// The digest and id of each anchor in `recent`.
    anchors: BTreeSet<(Hash, Hash)>,
    /// The last block's state, with the transactions that are final and in no block yet.
    learned: Overlay,
    /// The ids of the transactions that have become final since the last block, in that order.
    finals: Vec<Hash>,
    unarchived: VecDeque<Arc<CommittedBlock>>,
}

fn anchor_of(TransactionWithStatus { transaction, .. }: &TransactionWithStatus) -> Option<(Hash, Hash)> {
    if let Action::Anchor(digest) = transaction.intent().action {
        Some((digest, transaction.id()))
    } else {
        None
    }
}

impl ReadView {
    /// An empty view on top of `last`, which must be the block that was given to [`crate::Replica::start`].
    pub fn after(last: Snapshot) -> Self {
        Self {
            learned: Overlay::after(&last),
            finals: Vec::new(),
            last,
            recent: LookupMap::default(),
            pending_in_slot: LookupMap::default(),
            anchors: BTreeSet::new(),
            unarchived: VecDeque::new(),
        }
    }

    /// Applies one update, and calls `changed` with the id of each transaction that gets a new receipt from it.
    pub fn apply(&mut self, update: Update, changed: &mut dyn FnMut(&Hash)) {
        match update {
            Update::Pending(transaction) => {
                self.set(TransactionWithStatus { transaction, standing: TransactionStatus::Pending }, changed)
            }
            Update::LeftOut(LeftOut { transaction, verdict }) => {
                self.set(
                    TransactionWithStatus { transaction, standing: TransactionStatus::LeftOut(verdict) },
                    changed,
                );
            }
            Update::Learned(transaction) => {
                self.finals.push(transaction.id());
                if !transaction.is_universal() {
                    self.learned.apply(&transaction);
                }
                self.set(TransactionWithStatus { transaction, standing: TransactionStatus::Learned }, changed)
            }
            Update::Forgotten(transaction) => self.forget(&transaction),
            Update::Committed(settled, next) => {
                settled.found().for_each(|found| self.set(found, changed));
                self.learned.restart_after(&next);
                self.finals.clear();
                self.last = *next;
                self.unarchived.push_back(settled);
            }
        }
    }

    fn set(&mut self, found: TransactionWithStatus, changed: &mut dyn FnMut(&Hash)) {
        let (id, standing) = (found.transaction.id(), found.standing);
        let slot = Some(found.transaction.slot()).filter(|_| !found.transaction.is_universal());
        self.anchors.extend(anchor_of(&found));
        let was_pending = match self.recent.entry(id) {
            Entry::Occupied(old) if matches!(old.get().standing, TransactionStatus::Stored { .. }) => return,
            Entry::Occupied(mut old) => old.insert(found).standing == TransactionStatus::Pending,
            Entry::Vacant(place) => {
                place.insert(found);
                false
            }
        };
        match (slot, was_pending, standing == TransactionStatus::Pending) {
            (Some(slot), true, false) => self.leave_pending(slot),
            (Some(slot), false, true) => *self.pending_in_slot.entry(slot).or_default() += 1,
            _ => {}
        }
        changed(&id);
    }

    fn forget(&mut self, transaction: &Transaction) {
        let Entry::Occupied(found) = self.recent.entry(transaction.id()) else { return };
        match found.get().standing {
            // The verdict was on a repeat of what has run.
            TransactionStatus::Learned | TransactionStatus::Stored { .. } => {}
            TransactionStatus::LeftOut(_) => drop(found.remove()),
            TransactionStatus::Pending => {
                found.remove();
                self.leave_pending(transaction.slot());
            }
        }
    }

    fn leave_pending(&mut self, slot: Slot) {
        if let Entry::Occupied(mut count) = self.pending_in_slot.entry(slot) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }

    /// Drops the blocks up to `height` and their receipts. Call it once the archive serves them, or the view grows
    /// without end.
    pub fn archived(&mut self, height: Height) {
        while let Some(settled) = self.unarchived.pop_front_if(|settled| settled.height() <= height) {
            for found in settled.found() {
                self.recent.remove(&found.transaction.id());
                if let Some(anchor) = anchor_of(&found) {
                    self.anchors.remove(&anchor);
                }
            }
        }
    }

    /// The last published block and its state. It lacks the transactions that have become final since;
    /// [`Self::overlay`] has them.
    pub fn last(&self) -> &Snapshot {
        &self.last
    }

    /// The published blocks that [`Self::archived`] has not dropped yet, oldest first.
    pub fn unarchived(&self) -> impl Iterator<Item = &Arc<CommittedBlock>> {
        self.unarchived.iter()
    }

    /// The receipt that this view holds, if any. It may not be the last word: pass it to [`Self::complete`], or use
    /// [`Self::look_up`].
    pub fn recent(&self, id: &Hash) -> Option<TransactionWithStatus> {
        self.recent.get(id).cloned()
    }

    /// The ids of a digest's anchors that the archive may lack.
    pub fn recent_anchors(&self, digest: Hash) -> impl Iterator<Item = Hash> {
        self.anchors.range((digest, Hash::ZERO)..=(digest, Hash([u8::MAX; 32]))).map(|(_, id)| *id)
    }

    /// Whether a result of [`Self::recent`] stands without a look at the archive. A verdict of superseded or
    /// expired does not, and nor does an anchor's receipt: either may concern a repeat of something that ran long
    /// ago.
    pub fn is_conclusive(recent: Option<&TransactionWithStatus>) -> bool {
        recent.is_some_and(|found| {
            !matches!(found.standing, TransactionStatus::LeftOut(_)) && !found.transaction.is_universal()
        })
    }

    /// Gives the true receipt for a result of [`Self::recent`], and calls `archive` only if it has to. It takes no
    /// `self`, so the caller can release its lock before it reads the disk.
    pub fn complete<E>(
        recent: Option<TransactionWithStatus>,
        archive: impl FnOnce() -> Result<Option<TransactionWithStatus>, E>,
    ) -> Result<Option<TransactionWithStatus>, E> {
        if Self::is_conclusive(recent.as_ref()) { Ok(recent) } else { Ok(archive()?.or(recent)) }
    }

    /// The state after the last block and every transaction that this node has reported final since.
    pub fn overlay(&self) -> &Overlay {
        &self.learned
    }

    /// The ids of the transactions that have become final since the last block, oldest first.
    pub fn finals(&self) -> &[Hash] {
        &self.finals
    }

    /// The account in [`Self::overlay`]. `None` if the key has no account.
    pub fn account(&self, key: &PublicKey) -> Option<Account> {
        self.learned.account(key).cloned()
    }

    /// The first nonce that no final transaction of the sender has used. `account` is as of the last block.
    fn next_nonce(&self, sender: &PublicKey, account: &Account) -> u64 {
        self.learned.changed_account(sender).unwrap_or(account).next_nonce
    }

    /// Whether the transaction can no longer run: a final transaction has used its nonce, or the last block's
    /// time has reached its expiry. That final transaction may be this very one, so it *never* runs only if
    /// [`Self::recent`], read under the same lock, and then a complete archive both show that it has not run.
    pub fn never_runs(&self, transaction: &Transaction) -> bool {
        let Slot { sender, nonce } = transaction.slot();
        let is_used =
            |account: &Account| account.has_used(nonce) || nonce < self.next_nonce(&sender, account);
        !transaction.is_universal()
            && (transaction.is_expired_at(self.last.header.time_ms)
                || self.last.state.account(&sender).is_some_and(is_used))
    }

    /// The sender's first nonce that is neither used nor pending here, which is the one that a client should use
    /// next. 0 for an unknown sender.
    pub fn first_gap(&self, sender: &PublicKey) -> u64 {
        let Some(account) = self.last.state.account(sender) else { return 0 };
        let mut nonce = self.next_nonce(sender, account);
        while self.pending_in_slot.contains_key(&Slot { sender: *sender, nonce }) {
            nonce = account.nonce_after(nonce);
        }
        nonce
    }

    /// Admission control. A transaction that is pending here is admitted again, so that it becomes this node's own.
    ///
    /// The clock is not used. It may be wrong, and a node that lags cannot know whether a transaction ran before
    /// it expired, so only the last block's time makes one expired.
    pub fn screen(&self, transactions: &[Arc<Transaction>], _clock_ms: u64) -> Vec<Screening> {
        let senders: Vec<_> = transactions.iter().map(|transaction| transaction.intent().sender).collect();
        let with_senders = transactions.iter().zip(self.last.state.accounts_of(&senders));
        with_senders.map(|(transaction, account)| self.screen_one(transaction, account)).collect()
    }

    fn screen_one(&self, transaction: &Transaction, account: Option<&Account>) -> Screening {
        let Slot { sender, nonce } = transaction.slot();
        let is_universal = transaction.is_universal();
        if let Err(cause) = transaction.check_under(self.last.next_rules()) {
            return Screening { may_be_archived: false, admit: Err(Refusal::NotInForce(cause)) };
        }
        if let Some(found) = self.recent.get(&transaction.id()) {
            return Screening {
                may_be_archived: is_universal,
                admit: Ok(found.standing == TransactionStatus::Pending),
            };
        }
        if is_universal {
            let admit = match transaction.intent().action {
                _ if !self.last.state.takes_universal(transaction) => Err(Refusal::UnknownSender),
                Action::Anchor(_) => Refusal::unless_active(&sender, &self.last.state),
                _ => Ok(()),
            };
            return Screening { may_be_archived: true, admit: admit.map(|()| true) };
        }
        let Some(account) = account else {
            return Screening { may_be_archived: false, admit: Err(Refusal::UnknownSender) };
        };
        let is_expired = transaction.is_expired_at(self.last.header.time_ms);
        let admit = if is_expired {
            Err(Refusal::Expired)
        } else if account.has_used(nonce) {
            // It gets its verdict, whatever has become of the sender since.
            Ok(true)
        } else {
            let is_near = Refusal::unless_near(nonce, self.next_nonce(&sender, account));
            Refusal::unless_active(&sender, &self.last.state).and(is_near).map(|()| true)
        };
        Screening { may_be_archived: is_expired || account.has_used(nonce), admit }
    }
}
