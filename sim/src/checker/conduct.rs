//! A node keeps to the limits of its pool, and what its operator clears stays cleared.

use std::collections::BTreeSet;

use paxledger_consensus::Record;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Snapshot, Transaction};
use paxledger_replica::limits::{ALLOWANCE_PERIOD_MS, TRANSACTION_CHARGE_BYTES};
use paxledger_replica::{JournalRecord, Write};

use crate::Chain;
use crate::host::{Host, Process};

/// What one process has spent on transactions that never run, and what it has been told to clear.
#[derive(Clone, Default)]
pub struct Conduct {
    /// Submitted to it when they could no longer run, and not yet in its lane.
    dead_on_arrival: BTreeSet<Hash>,
    proposed_bytes: usize,
    stored_bytes: usize,
    cleared: BTreeSet<Hash>,
}

fn charge(transaction: &Transaction) -> usize {
    transaction.size() + TRANSACTION_CHARGE_BYTES
}

impl Conduct {
    pub fn note_dead_on_arrival(&mut self, transaction: &Transaction) {
        self.dead_on_arrival.insert(transaction.id());
    }

    pub fn note_cleared(&mut self, transaction: &Transaction) {
        self.cleared.insert(transaction.id());
    }

    pub fn note_write(&mut self, write: &Write, me: &PublicKey, last: &Snapshot) {
        for record in &write.records {
            match record {
                JournalRecord::Block(settled) => {
                    self.stored_bytes +=
                        settled.left_out.iter().map(|left_out| charge(&left_out.transaction)).sum::<usize>()
                }
                JournalRecord::Consensus(Record::Batch(batch)) if !self.dead_on_arrival.is_empty() => {
                    let set = last.state.registry().validators.of(batch.signed_header().epoch);
                    if set.and_then(|set| set.key(batch.header().lane)) == Some(me) {
                        let dead = batch
                            .transactions()
                            .iter()
                            .filter(|sent| self.dead_on_arrival.remove(&sent.id()));
                        self.proposed_bytes += dead.map(|sent| charge(sent)).sum::<usize>();
                    }
                }
                _ => {}
            }
        }
    }

    /// A twin's lane is not its own alone, so only correct nodes are checked.
    pub fn check_limits(node: usize, host: &Host, time_ms: u64) {
        let Some(process) = host.process.as_ref().filter(|_| host.is_correct) else { return };
        let allowance = host.limits.allowance_bytes * (1 + time_ms / ALLOWANCE_PERIOD_MS) as usize;
        let Self { proposed_bytes, stored_bytes, .. } = process.conduct;
        assert!(
            proposed_bytes <= allowance,
            "node {node} has proposed {proposed_bytes} bytes that can never run"
        );
        assert!(stored_bytes <= allowance, "node {node} has stored {stored_bytes} bytes of verdicts");
        let held_bytes = process.replica.held_bytes();
        assert!(held_bytes <= host.limits.held_bytes, "node {node} holds back {held_bytes} bytes");
    }

    /// Once the operator has the answer, the journal may hold what was cleared only if the node has met it again.
    pub fn check_cleared(node: usize, host: &mut Host, chain: &Chain) {
        let is_answered =
            |process: &&mut Process| !process.conduct.cleared.is_empty() && !process.is_clearing();
        let Some(process) = host.process.as_mut().filter(is_answered) else { return };
        let cleared = std::mem::take(&mut process.conduct.cleared);
        let journal = host.disk.read_journal(chain);
        for record in journal.iter().rev().take_while(|record| !matches!(record, JournalRecord::Restated(_)))
        {
            if let JournalRecord::Owned(kept) | JournalRecord::Watched(kept) = record {
                let comes_back = |id: &Hash| cleared.contains(id) && host.standing(id).is_none();
                let id = kept.iter().map(|transaction| transaction.id()).find(comes_back);
                assert_eq!(id, None, "a restart of node {node} would bring back what was cleared");
            }
        }
    }
}
