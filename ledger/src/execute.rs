//! Making the next block from a parent, and running a stored one again.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_crypto::{Hash, LookupMap, PublicKey};

use crate::block::transactions_root;
use crate::{Account, Block, Commuting, Entry, Header, Outcome, Slot, State, Tip, Transaction};

/// The chain as it stands after one block.
#[derive(Clone)]
pub struct Snapshot {
    pub genesis: Hash,
    pub hash: Hash,
    pub header: Header,
    pub state: State,
}

/// A position that a block's cut takes in.
#[derive(Debug, Clone)]
pub struct Consumed {
    pub transaction: Arc<Transaction>,
    pub certified: bool,
}

/// Why a block does not follow its parent.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReplayError {
    #[error("its time is not after its parent's")]
    Time,
    #[error("transaction {0} has the wrong nonce, has expired or has no sender")]
    CannotRun(Hash),
    #[error("transaction {0} has another outcome when it is run")]
    Outcome(Hash),
    #[error("its header differs from the one that running it gives")]
    Header,
}

impl Snapshot {
    /// Block 0. Its hash is the genesis hash, and covers all of `state`.
    pub fn genesis(state: State, time_ms: u64) -> Self {
        let validators = &state.registry().validators;
        let header = Header {
            genesis: Hash::ZERO,
            height: 0,
            parent: Hash::ZERO,
            time_ms,
            cut: vec![Tip::default(); validators.size()],
            transaction_count: 0,
            commuting_count: 0,
            transactions_root: transactions_root(&[]),
            state_root: state.root(),
            next_validators: [validators.hash(); 2],
        };
        let hash = header.hash();
        Self { genesis: hash, hash, header, state }
    }

    /// Derives the next block. `consumed` is in the order of the ordered part.
    pub fn derive(&self, cut: Vec<Tip>, time_ms: u64, consumed: &[Consumed]) -> (Block, Snapshot) {
        let mut commuting = Commuting::after(self);
        let mut commuting_part = Vec::new();
        let mut certified: Vec<_> = consumed.iter().filter(|position| position.certified).collect();
        // Sorted first, so that the result is, and so that look-ups walk the state tree in order.
        certified.sort_by_cached_key(|position| position.transaction.slot());
        certified.iter().for_each(|position| commuting.add(&position.transaction, &mut commuting_part));

        let mut run = Run::new(&self.state);
        for transfer in &commuting_part {
            run.execute(transfer);
        }
        let mut waiting: BTreeMap<Slot, &Arc<Transaction>> = BTreeMap::new();
        for Consumed { transaction, .. } in consumed {
            let mut slot = transaction.slot();
            match run.next_nonce(&slot.sender) {
                _ if transaction.is_expired_at(time_ms) => {}
                Some(next) if slot.nonce > next => drop(waiting.entry(slot).or_insert(transaction)),
                Some(next) if slot.nonce == next => {
                    let mut runnable = Some(transaction);
                    while let Some(transaction) = runnable {
                        run.execute(transaction);
                        slot.nonce += 1;
                        runnable = waiting.remove(&slot);
                    }
                }
                _ => {}
            }
        }
        self.close(run, cut, time_ms, commuting_part.len() as u32)
    }

    /// Runs a stored block from top to bottom, and checks each outcome and all of its header.
    pub fn replay(&self, block: &Block) -> Result<Snapshot, ReplayError> {
        let header = &block.header;
        if header.time_ms <= self.header.time_ms {
            return Err(ReplayError::Time);
        }
        if header.cut.len() != self.header.cut.len() || header.commuting_count > header.transaction_count {
            return Err(ReplayError::Header);
        }
        let mut run = Run::new(&self.state);
        for (Entry { transaction, outcome }, place) in block.entries.iter().zip(0..) {
            let slot = transaction.slot();
            let judged_at = if place < header.commuting_count { self.header.time_ms } else { header.time_ms };
            if run.next_nonce(&slot.sender) != Some(slot.nonce) || transaction.is_expired_at(judged_at) {
                return Err(ReplayError::CannotRun(transaction.id()));
            }
            if run.execute(transaction) != *outcome {
                return Err(ReplayError::Outcome(transaction.id()));
            }
        }
        let (replayed, next) = self.close(run, header.cut.clone(), header.time_ms, header.commuting_count);
        if replayed.header == *header { Ok(next) } else { Err(ReplayError::Header) }
    }

    fn close(&self, run: Run<'_>, cut: Vec<Tip>, time_ms: u64, commuting_count: u32) -> (Block, Snapshot) {
        let state = self.state.with_accounts(run.touched);
        let header = Header {
            genesis: self.genesis,
            height: self.header.height + 1,
            parent: self.hash,
            time_ms,
            cut,
            transaction_count: run.entries.len() as u32,
            commuting_count,
            transactions_root: transactions_root(&run.entries),
            state_root: state.root(),
            next_validators: [self.header.next_validators[1], state.registry().validators.hash()],
        };
        let next = Snapshot { genesis: self.genesis, hash: header.hash(), header: header.clone(), state };
        (Block { header, entries: run.entries }, next)
    }
}

/// A block in the making: the accounts that it has touched, over an unchanged parent.
struct Run<'a> {
    parent: &'a State,
    touched: Vec<(PublicKey, Account)>,
    places: LookupMap<PublicKey, usize>,
    entries: Vec<Entry>,
}

impl<'a> Run<'a> {
    fn new(parent: &'a State) -> Self {
        Self { parent, touched: Vec::new(), places: LookupMap::default(), entries: Vec::new() }
    }

    fn next_nonce(&self, sender: &PublicKey) -> Option<u64> {
        match self.places.get(sender) {
            Some(&place) => Some(self.touched[place].1.next_nonce),
            None => self.parent.account(sender).map(|account| account.next_nonce),
        }
    }

    fn touch(&mut self, key: &PublicKey) -> &mut Account {
        let place = *self.places.entry(*key).or_insert(self.touched.len());
        if place == self.touched.len() {
            let account = self.parent.account(key).expect("callers have checked that the account exists");
            self.touched.push((*key, account.clone()));
        }
        &mut self.touched[place].1
    }

    /// Runs a transaction whose sender exists and whose nonce is next.
    fn execute(&mut self, transaction: &Arc<Transaction>) -> Outcome {
        let parent = self.parent;
        let sender = self.touch(&transaction.intent().sender);
        sender.next_nonce += 1;
        let outcome = match parent.debit(sender, transaction) {
            Ok(()) => {
                for (recipient, asset, amount) in parent.payments(transaction) {
                    self.touch(recipient).credit(asset, amount);
                }
                Outcome::Succeeded
            }
            Err(failure) => Outcome::Failed(failure),
        };
        self.entries.push(Entry { transaction: transaction.clone(), outcome });
        outcome
    }
}
