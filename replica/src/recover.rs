//! Starting a replica from the block store's last block and the journal.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_consensus::{Config, Consensus, Now, Record};
use paxledger_crypto::Hash;
use paxledger_ledger::{Certificate, Slot, Snapshot, Transaction};

use crate::{Broken, JournalRecord, Replica, Update};

/// The journal's transactions for which it holds no outcome, each with whether it is this node's own.
#[derive(Default)]
struct Unsettled(BTreeMap<(Slot, Hash), (Arc<Transaction>, bool)>);

impl Unsettled {
    fn add(&mut self, transactions: &[Arc<Transaction>], is_own: bool) {
        for transaction in transactions {
            self.0.entry((transaction.slot(), transaction.id())).or_insert((transaction.clone(), false)).1 |=
                is_own;
        }
    }
}

impl Replica {
    /// `stored` is the block store's last block. The first steps publish the journal's later blocks
    /// and all that the node had reported, so the host answers no query until no write is left.
    pub fn start(
        config: Config,
        stored: Snapshot,
        mut certificate: Option<Certificate>,
        journal: Vec<JournalRecord>,
        now: Now,
    ) -> Result<Self, Broken> {
        let me = config.validators.voter(&config.signer.public_key());
        let mut last = stored;
        let mut unsettled = Unsettled::default();
        let mut records = Vec::new();
        let mut updates = Vec::new();
        for record in journal {
            let stored = last.header.height;
            match record {
                JournalRecord::Consensus(record) => {
                    if let Record::Batch(batch) = &record {
                        unsettled.add(batch.transactions(), me == Some(batch.header().lane));
                    }
                    records.push(record);
                }
                JournalRecord::Owned(transactions) => unsettled.add(&transactions, true),
                JournalRecord::Watched(transactions) => unsettled.add(&transactions, false),
                JournalRecord::Restated(needed) if needed > stored => {
                    return Err(Broken::BlocksMissing { needed, stored });
                }
                JournalRecord::Restated(_) => unsettled = Unsettled::default(),
                JournalRecord::Block(settled) => {
                    for found in settled.found() {
                        unsettled.0.remove(&(found.transaction.slot(), found.transaction.id()));
                    }
                    let height = settled.height();
                    if height > stored + 1 {
                        return Err(Broken::BlocksMissing { needed: height - 1, stored });
                    } else if height > stored {
                        last = last
                            .replay(&settled.certified.block)
                            .map_err(|cause| Broken::Diverged(height, cause))?;
                        certificate = Some(settled.certified.certificate.clone());
                        updates.push(Update::Committed(settled, Box::new(last.clone())));
                    }
                }
            }
        }
        let consensus = Consensus::new(config.clone(), &last.header, certificate, records, now);
        let mut replica = Self::new(&config, consensus, last);
        replica.tracker.updates = updates;
        replica.absorb();
        for (transaction, is_own) in unsettled.0.into_values() {
            if is_own {
                // A refusal means that it has no outcome left to wait for.
                let _ = replica.tracker.own(&transaction);
            } else {
                replica.tracker.watch(&transaction);
            }
        }
        Ok(replica)
    }
}
