//! The thread that stores and indexes committed blocks. They are in the journal already, so consensus waits for it
//! only when its queue is full.

use std::sync::Arc;

use anyhow::{Context, Result};
use crossbeam_channel::{Receiver, Sender};
use paxledger_ledger::{CommittedBlock, Snapshot};
use paxledger_store::{CertifiedState, StoreError, Trim};

use crate::limits::{ARCHIVER_QUEUE_PLACES, TRANSACTIONS_IN_ONE_PLACE};
use crate::telemetry::{Telemetry, timed};
use crate::threads::Threads;
use crate::view::{CANNOT_STORE, ChainView, Indexes};

enum Job {
    /// With the state after the block.
    Store(Arc<CommittedBlock>, Box<Snapshot>),
    Trim(Trim),
    /// Takes up a place behind a large block, so that the queue is bounded in transactions and not in blocks.
    Weight,
}

/// The sending end of the thread's queue. When it is dropped, the thread finishes its jobs, saves the state and ends.
pub struct Archiver(Sender<Job>);

impl Archiver {
    /// `unsaved` is the state after the archive's last block, if the saved state is older.
    pub fn start(
        chain: Arc<ChainView>,
        indexes: Arc<Indexes>,
        telemetry: Arc<Telemetry>,
        unsaved: Option<CertifiedState>,
        threads: &mut Threads,
    ) -> Result<Self> {
        let (jobs, queue) = crossbeam_channel::bounded(ARCHIVER_QUEUE_PLACES);
        threads.spawn("archiver", move || {
            run(&chain, &indexes, &telemetry, &queue, unsaved).context(CANNOT_STORE)
        })?;
        Ok(Self(jobs))
    }

    /// Queues a block and the state after it. It blocks while the queue is full.
    pub fn store(&self, settled: Arc<CommittedBlock>, after: Box<Snapshot>) -> Result<()> {
        let transactions = settled.certified.block.entries.len() + settled.left_out.len();
        self.send(Job::Store(settled, after))?;
        let weight = (transactions / TRANSACTIONS_IN_ONE_PLACE).min(ARCHIVER_QUEUE_PLACES);
        (0..weight).try_for_each(|_| self.send(Job::Weight))
    }

    /// Queues the deletion of old journal segments, which happens once the blocks before it are synced.
    pub fn trim(&self, trim: Trim) -> Result<()> {
        self.send(Job::Trim(trim))
    }

    fn send(&self, job: Job) -> Result<()> {
        self.0.send(job).ok().context("the archiver has stopped")
    }
}

/// The state is saved before each trim, so the journal holds every block after the saved state. That
/// bounds a start's replay, and lets a node start whatever has become of its stored blocks.
fn run(
    chain: &ChainView,
    indexes: &Indexes,
    Telemetry { metrics, .. }: &Telemetry,
    jobs: &Receiver<Job>,
    mut last: Option<CertifiedState>,
) -> Result<(), StoreError> {
    let archive = &chain.archive;
    let save = |last: &Option<CertifiedState>| last.iter().try_for_each(|state| archive.save_state(state));
    for job in jobs {
        match job {
            Job::Store(settled, snapshot) => {
                timed(&metrics.block_store, || {
                    archive.append(&settled)?;
                    archive.follow_state(&snapshot.state);
                    indexes.add(archive, &settled.certified.block, &snapshot)
                })?;
                chain.archived(settled.height());
                let certificate = settled.certified.certificate.clone();
                last = Some(CertifiedState { snapshot: *snapshot, certificate });
            }
            Job::Trim(trim) => {
                timed(&metrics.state_save, || save(&last).and_then(|()| archive.sync_and_trim(trim)))?
            }
            Job::Weight => {}
        }
    }
    // This is the last chance to mend the files from the state in memory.
    if last.is_some() {
        archive.check_saved_state();
    }
    save(&last).and_then(|()| archive.sync())
}
