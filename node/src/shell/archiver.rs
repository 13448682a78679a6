//! The thread that stores committed blocks. They are in the journal already, so nothing waits for it.

use std::sync::Arc;

use anyhow::{Context, Result};
use crossbeam_channel::Receiver;
use paxledger_ledger::{Settled, Snapshot};
use paxledger_store::{StoreError, Trim};

use super::limits::{BLOCK_REPLAY_COST, MAX_REPLAY_COST};
use super::reports::Reports;

pub enum Job {
    /// With the state after the block.
    Store(Arc<Settled>, Box<Snapshot>),
    Trim(Trim),
}

/// About how long a block takes to replay, in transactions.
pub fn replay_cost(settled: &Settled) -> usize {
    BLOCK_REPLAY_COST + settled.certified.block.entries.len()
}

/// `stored` is the archive's last block, and `unsaved_cost` that of the blocks since the saved state.
pub fn run(
    reports: &Reports,
    jobs: &Receiver<Job>,
    mut stored: Snapshot,
    mut unsaved_cost: usize,
) -> Result<()> {
    // Saving costs in step with the accounts, so a larger state is saved more rarely.
    let limit = MAX_REPLAY_COST.max(stored.state.accounts().count());
    let mut work = || -> Result<(), StoreError> {
        for job in jobs {
            match job {
                Job::Store(settled, snapshot) => {
                    reports.archive.append(&settled)?;
                    reports.archived(settled.height());
                    stored = *snapshot;
                    unsaved_cost += replay_cost(&settled);
                    if unsaved_cost > limit {
                        reports.archive.save_state(&stored)?;
                        unsaved_cost = 0;
                    }
                }
                Job::Trim(trim) => reports.archive.sync_and_trim(trim)?,
            }
        }
        if unsaved_cost > 0 { reports.archive.save_state(&stored) } else { reports.archive.sync() }
    };
    work().context("cannot store blocks, so the node stops; start it again once the disk has room and works")
}
