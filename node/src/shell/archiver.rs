//! The thread that stores committed blocks. They are in the journal already, so consensus waits for it only when its queue is full.

use std::sync::Arc;

use anyhow::{Context, Result};
use crossbeam_channel::Receiver;
use paxledger_ledger::{Settled, Snapshot};
use paxledger_store::{CertifiedState, StoreError, Trim};

use super::meters::timed;
use super::reports::Reports;

pub const CANNOT_STORE: &str =
    "cannot store blocks, so the node stops; start it again once the disk has room and works";

pub enum Job {
    /// With the state after the block.
    Store(Arc<Settled>, Box<Snapshot>),
    Trim(Trim),
    /// Takes up a place behind a large block, so that the queue is bound by transactions and not by blocks.
    Ballast,
}

/// The state is saved before each trim, so the journal holds every block after the saved state. That
/// bounds a start's replay, and lets a node start whatever has become of its stored blocks.
pub fn run(reports: &Reports, jobs: &Receiver<Job>, mut unsaved: Option<CertifiedState>) -> Result<()> {
    let archive = &reports.archive;
    let save = |state: Option<CertifiedState>| {
        state.map_or(Ok(()), |state| timed(&reports.meters.state_save, || archive.save_state(&state)))
    };
    let mut work = || -> Result<(), StoreError> {
        for job in jobs {
            match job {
                Job::Store(settled, snapshot) => {
                    timed(&reports.meters.block_store, || {
                        archive.append(&settled)?;
                        reports.indexes.add(archive, &settled.certified.block, &snapshot)
                    })?;
                    reports.archived(settled.height());
                    let certificate = settled.certified.certificate.clone();
                    unsaved = Some(CertifiedState { snapshot: *snapshot, certificate });
                }
                Job::Trim(trim) => save(unsaved.take()).and_then(|()| archive.sync_and_trim(trim))?,
                Job::Ballast => {}
            }
        }
        save(unsaved.take()).and_then(|()| archive.sync())
    };
    work().context(CANNOT_STORE)
}
