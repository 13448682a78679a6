//! The thread that stores committed blocks. They are in the journal already, so nothing waits for it.

use std::sync::Arc;

use anyhow::{Context, Result};
use crossbeam_channel::Receiver;
use paxledger_ledger::Settled;
use paxledger_store::{StoreError, Trim};

use super::reports::Reports;

pub enum Job {
    Store(Arc<Settled>),
    Trim(Trim),
}

pub fn run(reports: &Reports, jobs: &Receiver<Job>) -> Result<()> {
    let work = || -> Result<(), StoreError> {
        for job in jobs {
            match job {
                Job::Store(settled) => {
                    reports.archive.append(&settled)?;
                    reports.archived(settled.height());
                }
                Job::Trim(trim) => reports.archive.sync_and_trim(trim)?,
            }
        }
        reports.archive.sync()
    };
    work().context("cannot store blocks, so the node stops; start it again once the disk has room and works")
}
