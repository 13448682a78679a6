//! What a node reports. The replica updates the books only with what is on disk, and queries read
//! them without waiting for it. Older receipts are in the archive, which the host keeps.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use paxledger_crypto::{Hash, LookupMap, PublicKey, empty_for_reuse};
use paxledger_ledger::{
    Account, Action, AssetId, Found, Height, LeftOut, Settled, Slot, Snapshot, Standing, Transaction,
};

use smallvec::SmallVec;

use crate::Refusal;

#[derive(Clone)]
pub enum Update {
    Pending(Arc<Transaction>),
    Learned(Arc<Transaction>),
    LeftOut(LeftOut),
    Forgotten(Arc<Transaction>),
    /// The host must archive the block, then call [`Books::archived`].
    Committed(Arc<Settled>, Box<Snapshot>),
}

/// What to do with a submitted transaction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Screening {
    /// If the archive has it, that is its receipt, and `admit` does not apply.
    pub may_be_archived: bool,
    /// `Ok(false)` if it is final already.
    pub admit: Result<bool, Refusal>,
}

#[derive(Clone)]
pub struct Books {
    last: Snapshot,
    recent: LookupMap<Hash, Found>,
    pending_in_slot: LookupMap<Slot, u32>,
    /// The digest and id of each anchor in `recent`.
    anchors: BTreeSet<(Hash, Hash)>,
    /// The transfers that are final and in no block yet, by account.
    learned: LookupMap<PublicKey, Movements>,
    unarchived: VecDeque<Arc<Settled>>,
}

#[derive(Clone, Default)]
struct Movements {
    last_nonce: Option<u64>,
    debits: Sums,
    credits: Sums,
}

type Sums = SmallVec<[(AssetId, u128); 1]>;

fn add_to(sums: &mut Sums, asset: AssetId, amount: u128) {
    match sums.iter_mut().find(|(known, _)| *known == asset) {
        Some((_, sum)) => *sum += amount,
        None => sums.push((asset, amount)),
    }
}

fn anchor_of(Found { transaction, .. }: &Found) -> Option<(Hash, Hash)> {
    if let Action::Anchor(digest) = transaction.intent().action {
        Some((digest, transaction.id()))
    } else {
        None
    }
}

impl Books {
    pub fn after(last: Snapshot) -> Self {
        Self {
            last,
            recent: LookupMap::default(),
            pending_in_slot: LookupMap::default(),
            anchors: BTreeSet::new(),
            learned: LookupMap::default(),
            unarchived: VecDeque::new(),
        }
    }

    /// Calls `changed` with the id of each transaction whose receipt this changes.
    pub fn apply(&mut self, update: Update, changed: &mut dyn FnMut(&Hash)) {
        match update {
            Update::Pending(transaction) => {
                self.set(Found { transaction, standing: Standing::Pending }, changed)
            }
            Update::LeftOut(LeftOut { transaction, verdict }) => {
                self.set(Found { transaction, standing: Standing::LeftOut(verdict) }, changed);
            }
            Update::Learned(transaction) if transaction.is_universal() => {
                self.set(Found { transaction, standing: Standing::Learned }, changed)
            }
            Update::Learned(transaction) => {
                let sender = transaction.intent().sender;
                self.learned.entry(sender).or_default().last_nonce = Some(transaction.intent().nonce);
                for (recipient, asset, amount) in self.last.state.payments(transaction.legs()) {
                    add_to(&mut self.learned.entry(sender).or_default().debits, asset, amount);
                    add_to(&mut self.learned.entry(*recipient).or_default().credits, asset, amount);
                }
                self.set(Found { transaction, standing: Standing::Learned }, changed);
            }
            Update::Forgotten(transaction) => {
                self.recent.remove(&transaction.id());
                self.leave_pending(transaction.slot());
            }
            Update::Committed(settled, next) => {
                settled.found().for_each(|found| self.set(found, changed));
                empty_for_reuse(&mut self.learned);
                self.last = *next;
                self.unarchived.push_back(settled);
            }
        }
    }

    fn set(&mut self, found: Found, changed: &mut dyn FnMut(&Hash)) {
        let (id, standing) = (found.transaction.id(), found.standing);
        let slot = Some(found.transaction.slot()).filter(|_| !found.transaction.is_universal());
        self.anchors.extend(anchor_of(&found));
        let was_pending = match self.recent.entry(id) {
            Entry::Occupied(old) if matches!(old.get().standing, Standing::Stored { .. }) => return,
            Entry::Occupied(mut old) => old.insert(found).standing == Standing::Pending,
            Entry::Vacant(place) => {
                place.insert(found);
                false
            }
        };
        match (slot, was_pending, standing == Standing::Pending) {
            (Some(slot), true, false) => self.leave_pending(slot),
            (Some(slot), false, true) => *self.pending_in_slot.entry(slot).or_default() += 1,
            _ => {}
        }
        changed(&id);
    }

    fn leave_pending(&mut self, slot: Slot) {
        if let Entry::Occupied(mut count) = self.pending_in_slot.entry(slot) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }

    /// Lets go of the blocks up to `height`, which the archive now serves.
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

    pub fn last(&self) -> &Snapshot {
        &self.last
    }

    /// Oldest first.
    pub fn unarchived(&self) -> impl Iterator<Item = &Arc<Settled>> {
        self.unarchived.iter()
    }

    /// The first half of a look-up: pass the result to [`Self::complete`].
    pub fn recent(&self, id: &Hash) -> Option<Found> {
        self.recent.get(id).cloned()
    }

    /// The ids of a digest's anchors that the archive may lack.
    pub fn recent_anchors(&self, digest: Hash) -> impl Iterator<Item = Hash> {
        self.anchors.range((digest, Hash::ZERO)..=(digest, Hash([u8::MAX; 32]))).map(|(_, id)| *id)
    }

    /// The archive outranks a recent verdict or anchor, which may be a repeat of something that ran long ago.
    pub fn is_conclusive(recent: Option<&Found>) -> bool {
        recent.is_some_and(|found| {
            !matches!(found.standing, Standing::LeftOut(_)) && !found.transaction.is_universal()
        })
    }

    /// Finishes a look-up, with no lock on the books held.
    pub fn complete<E>(
        recent: Option<Found>,
        archive: impl FnOnce() -> Result<Option<Found>, E>,
    ) -> Result<Option<Found>, E> {
        if Self::is_conclusive(recent.as_ref()) { Ok(recent) } else { Ok(archive()?.or(recent)) }
    }

    /// The account with every transfer that this node has reported final.
    pub fn account(&self, key: &PublicKey) -> Option<Account> {
        let mut account = self.last.state.account(key)?.clone();
        if let Some(movements) = self.learned.get(key) {
            account.next_nonce = self.next_nonce(key, &account);
            movements
                .debits
                .iter()
                .for_each(|&(asset, sum)| account.set_balance(asset, account.balance(asset) - sum));
            movements.credits.iter().for_each(|&(asset, sum)| account.credit(asset, sum));
        }
        Some(account)
    }

    /// The first nonce that no final transaction of the sender has used.
    fn next_nonce(&self, sender: &PublicKey, account: &Account) -> u64 {
        self.learned
            .get(sender)
            .and_then(|movements| movements.last_nonce)
            .map_or(account.next_nonce, |last| account.nonce_after(last))
    }

    /// The sender's first nonce that is neither used nor pending here.
    pub fn first_gap(&self, sender: &PublicKey) -> u64 {
        let Some(account) = self.last.state.account(sender) else { return 0 };
        let mut nonce = self.next_nonce(sender, account);
        while self.pending_in_slot.contains_key(&Slot { sender: *sender, nonce }) {
            nonce = account.nonce_after(nonce);
        }
        nonce
    }

    /// The door. A transaction that is pending here is admitted again, so that this node answers for it.
    pub fn screen(&self, transactions: &[Arc<Transaction>], clock_ms: u64) -> Vec<Screening> {
        let senders: Vec<_> = transactions.iter().map(|transaction| transaction.intent().sender).collect();
        let with_senders = transactions.iter().zip(self.last.state.accounts_of(&senders));
        with_senders.map(|(transaction, account)| self.screen_one(transaction, account, clock_ms)).collect()
    }

    fn screen_one(&self, transaction: &Transaction, account: Option<&Account>, clock_ms: u64) -> Screening {
        let Slot { sender, nonce } = transaction.slot();
        let is_universal = transaction.is_universal();
        if let Some(found) = self.recent.get(&transaction.id()) {
            return Screening {
                may_be_archived: is_universal,
                admit: Ok(found.standing == Standing::Pending),
            };
        }
        if is_universal {
            let is_taken = self.last.state.takes_universal(transaction);
            return Screening {
                may_be_archived: true,
                admit: is_taken.then_some(true).ok_or(Refusal::UnknownSender),
            };
        }
        let Some(account) = account else {
            return Screening { may_be_archived: false, admit: Err(Refusal::UnknownSender) };
        };
        let is_expired = transaction.is_expired_at(clock_ms.max(self.last.header.time_ms));
        let admit = if is_expired {
            Err(Refusal::Expired)
        } else {
            Refusal::unless_near(nonce, self.next_nonce(&sender, account)).map(|()| true)
        };
        Screening { may_be_archived: is_expired || account.has_used(nonce), admit }
    }
}
