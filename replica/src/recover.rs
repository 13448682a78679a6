//! Starting a replica from the block store's last block and the journal.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_consensus::{Config, Consensus, Now, Record};
use paxledger_crypto::Hash;
use paxledger_ledger::{Certificate, Slot, Snapshot, Transaction};

use crate::limits::PoolLimits;
use crate::{FatalError, JournalRecord, Replica, Update};

/// The journal's transactions for which it holds no outcome.
#[derive(Default)]
struct Unsettled(BTreeMap<(Slot, Hash), Entry>);

struct Entry {
    transaction: Arc<Transaction>,
    is_own: bool,
    is_final: bool,
}

impl Unsettled {
    fn add(&mut self, transactions: &[Arc<Transaction>], mark: impl Fn(&mut Entry)) {
        for transaction in transactions {
            let new = || Entry { transaction: transaction.clone(), is_own: false, is_final: false };
            mark(self.0.entry((transaction.slot(), transaction.id())).or_insert_with(new));
        }
    }
}

impl Replica {
    /// Starts a replica from the block store's last block, `stored`, with its `certificate` (`None` for block 0),
    /// and from every record that the journal holds, oldest first.
    ///
    /// The first steps publish the journal's later blocks and every receipt that the node had given. So the host
    /// must answer no query until a [`Self::step`] returns no write.
    ///
    /// # Errors
    ///
    /// If the journal does not continue from `stored`, or if a newer release has used it under rules that this one
    /// does not know.
    pub fn start(
        config: Config,
        stored: Snapshot,
        certificate: Option<Certificate>,
        journal: Vec<JournalRecord>,
        now: Now,
    ) -> Result<Self, FatalError> {
        Self::start_within(PoolLimits::default(), config, stored, certificate, journal, now)
    }

    /// The same as [`Self::start`], with other limits.
    #[doc(hidden)]
    pub fn start_within(
        limits: PoolLimits,
        config: Config,
        stored: Snapshot,
        mut certificate: Option<Certificate>,
        journal: Vec<JournalRecord>,
        now: Now,
    ) -> Result<Self, FatalError> {
        let me = config.signer.public_key();
        let mut last = stored;
        let mut unsettled = Unsettled::default();
        let mut records = Vec::new();
        let mut updates = Vec::new();
        for record in journal {
            let stored = last.header.height;
            match record {
                JournalRecord::Consensus(record) => {
                    if let Record::Batch(batch) = &record {
                        let set = last.state.registry().validators.of(batch.signed_header().epoch);
                        let is_own = set.and_then(|set| set.key(batch.header().lane)) == Some(&me);
                        unsettled.add(batch.transactions(), |entry| entry.is_own |= is_own);
                    }
                    records.push(record);
                }
                JournalRecord::Owned(transactions) => {
                    unsettled.add(&transactions, |entry| entry.is_own = true)
                }
                JournalRecord::Watched(transactions) => unsettled.add(&transactions, |_| {}),
                JournalRecord::Witnessed(commands) => unsettled.add(&commands, |entry| entry.is_final = true),
                JournalRecord::Restated(needed) if needed > stored => {
                    return Err(FatalError::BlocksMissing { needed, stored });
                }
                JournalRecord::Restated(_) => unsettled = Unsettled::default(),
                JournalRecord::Block(settled) => {
                    for found in settled.found() {
                        unsettled.0.remove(&(found.transaction.slot(), found.transaction.id()));
                    }
                    let height = settled.height();
                    if height > stored + 1 {
                        return Err(FatalError::BlocksMissing { needed: height - 1, stored });
                    } else if height > stored {
                        last = last
                            .replay_knowing(config.newest_rules, &settled.certified.block)
                            .map_err(|cause| FatalError::by_replay(height, cause))?;
                        certificate = Some(settled.certified.certificate.clone());
                        updates.push(Update::Committed(settled, Box::new(last.clone())));
                    }
                }
            }
        }
        let consensus = Consensus::new(
            config.clone(),
            (&last.header, &last.state.registry().validators),
            certificate,
            records,
            now,
        );
        // *upgrade*: older rules could take back what a newer release has reported final.
        let reported = last.header.height + u64::from(consensus.has_learned());
        last.rules().check(reported, config.newest_rules)?;
        let mut replica = Self::new(&config, consensus, last.clone(), limits, now);
        replica.brief_consensus(&last);
        replica.pool.updates = updates;
        replica.handle_outputs();
        for Entry { transaction, is_own, is_final } in unsettled.0.into_values() {
            if transaction.is_universal() {
                match is_own {
                    true => drop(replica.universals.own(&transaction, &last.state)),
                    false => replica.universals.own_unless_followed(&transaction, &last.state),
                }
                replica.universals.learn(Vec::from_iter(is_final.then_some(transaction)), &last.state);
            } else if is_own {
                // A refusal means that it has no outcome left to wait for.
                let _ = replica.pool.own(&transaction);
            } else {
                replica.pool.watch(&transaction);
            }
        }
        // The journal holds all this already, and may hold what was evicted since its last compaction.
        replica.pool.newly_held.clear();
        replica.pool.evict_until_free(0);
        Ok(replica)
    }
}
