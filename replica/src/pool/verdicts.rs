//! The transactions that this node has seen superseded or expired. Anyone can make those without end, so the
//! archive gets only as many as the allowance covers, and the newest of the rest stay in memory.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use paxledger_crypto::Hash;
use paxledger_ledger::{LeftOut, Transaction};

use super::usage::Allowance;
use crate::Update;
use crate::limits::{PoolLimits, charge};

#[derive(Clone)]
pub(super) struct Verdicts {
    pub allowance: Allowance,
    /// To be stored beside the next block.
    to_store: BTreeMap<Hash, LeftOut>,
    to_store_bytes: usize,
    /// Oldest first.
    unstored: VecDeque<Arc<Transaction>>,
    unstored_ids: BTreeSet<Hash>,
    unstored_bytes: usize,
    max_unstored_bytes: usize,
}

impl Verdicts {
    pub fn new(limits: PoolLimits) -> Self {
        Self {
            allowance: Allowance::new(limits),
            to_store: BTreeMap::new(),
            to_store_bytes: 0,
            unstored: VecDeque::new(),
            unstored_ids: BTreeSet::new(),
            unstored_bytes: 0,
            max_unstored_bytes: limits.unstored_verdict_bytes,
        }
    }

    pub fn contains(&self, id: &Hash) -> bool {
        self.to_store.contains_key(id) || self.unstored_ids.contains(id)
    }

    /// Adds a verdict, which must be new. It publishes that one, and the eviction of any that it displaces from
    /// memory.
    pub fn add(&mut self, left_out: LeftOut, updates: &mut Vec<Update>) {
        let transaction = left_out.transaction.clone();
        updates.push(Update::LeftOut(left_out.clone()));
        if self.allowance.spend(&transaction) {
            self.to_store_bytes += charge(&transaction);
            self.to_store.insert(transaction.id(), left_out);
            return;
        }
        self.unstored_bytes += charge(&transaction);
        self.unstored_ids.insert(transaction.id());
        self.unstored.push_back(transaction);
        while self.unstored_bytes > self.max_unstored_bytes
            && let Some(oldest) = self.unstored.pop_front()
        {
            self.unstored_bytes -= charge(&oldest);
            self.unstored_ids.remove(&oldest.id());
            updates.push(Update::Forgotten(oldest));
        }
    }

    pub fn to_store(&self) -> impl ExactSizeIterator<Item = &LeftOut> {
        self.to_store.values()
    }

    pub fn to_store_bytes(&self) -> usize {
        self.to_store_bytes
    }

    /// Takes the verdicts to store with the block that is being committed.
    pub fn take_for_block(&mut self) -> Vec<LeftOut> {
        self.to_store_bytes = 0;
        std::mem::take(&mut self.to_store).into_values().collect()
    }
}
