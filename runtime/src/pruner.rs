//! The task that prunes old blocks. Whether or not it prunes, it keeps the handovers on the local disk, and has the
//! state saved when old files wait for that to move to cold storage.

use std::sync::Arc;

use crossbeam_channel::Sender;
use paxledger_ledger::{Epoch, FIRST_EPOCH, Height};
use paxledger_store::{Retention, StoreError};
use tokio::task::{JoinHandle, block_in_place};

use crate::clock::Clock;
use crate::driver::Input;
use crate::limits::{PRUNING_RETRY_INTERVAL, SYNC_POLL_INTERVAL};
use crate::view::{ChainView, Freshness};

pub struct Pruner {
    pub retention: Option<Retention>,
    pub chain: Arc<ChainView>,
    pub freshness: Arc<Freshness>,
    pub clock: Clock,
    pub driver: Sender<Input>,
}

/// What has been done, so that it is not done at each round.
struct Done {
    handovers_up_to: Epoch,
    save_asked_for: Height,
    /// A floor that waits for a save. On a busy chain with a short window, the newest floor is always past the last save.
    awaited_floor: Option<Height>,
    has_logged_wait: bool,
}

impl Pruner {
    /// The task ends when the node stops. It blocks on the disk, so await it before its runtime shuts down. A failure
    /// costs only disk space, so it is logged and the work is tried again.
    pub fn start(self) -> JoinHandle<()> {
        tokio::spawn(async move {
            let mut done = Done {
                handovers_up_to: FIRST_EPOCH,
                save_asked_for: 0,
                awaited_floor: None,
                has_logged_wait: false,
            };
            let mut pause = SYNC_POLL_INTERVAL;
            while self.chain.stop.run_until_cancelled(tokio::time::sleep(pause)).await.is_some() {
                pause = match block_in_place(|| {
                    let for_uploads = self.chain.archive.height_to_save_for_uploads();
                    self.ask_for_save(for_uploads, &mut done);
                    self.keep_handovers(&mut done).and_then(|()| self.prune(&mut done))
                }) {
                    Ok(()) | Err(StoreError::Missing(_)) => SYNC_POLL_INTERVAL,
                    Err(cause) => {
                        tracing::error!(%cause, "cannot keep the handovers or prune blocks; the node keeps trying");
                        PRUNING_RETRY_INTERVAL
                    }
                };
            }
        })
    }

    fn keep_handovers(&self, done: &mut Done) -> Result<(), StoreError> {
        let archived = self.chain.archived_state();
        let epoch = archived.state.registry().validators.at(archived.header.height).epoch;
        if epoch > done.handovers_up_to {
            self.chain.archive.keep_stored_handovers()?;
            done.handovers_up_to = epoch;
        }
        Ok(())
    }

    /// Has the state saved, unless it is at `height` already. A quiet chain could take years to fill its journal.
    fn ask_for_save(&self, height: Height, done: &mut Done) {
        let last = self.chain.archived_state().header.height;
        if height.min(last) > self.chain.archive.saved_height().max(done.save_asked_for)
            && self.driver.try_send(Input::Compact).is_ok()
        {
            done.save_asked_for = last;
        }
    }

    fn prune(&self, done: &mut Done) -> Result<(), StoreError> {
        let Some(retention) = self.retention else { return Ok(()) };
        let (archive, last) = (&self.chain.archive, self.chain.archived_state().header);
        let (oldest, missing) = (archive.oldest_height(), archive.missing());
        // The histories are being built by a replay from block 1, which pruning would end for good. One that needs a
        // block which no peer has will never end.
        let replayed_up_to =
            || archive.posting_gaps(1..=last.height).runs().next_back().map(|gap| *gap.end());
        let can_end = |end: Height| {
            !missing.runs().any(|run| *run.start() <= end && self.freshness.is_unobtainable(*run.end()))
        };
        if oldest == 1 && !missing.contains(1) && replayed_up_to().is_some_and(can_end) {
            if !std::mem::replace(&mut done.has_logged_wait, true) {
                tracing::warn!("nothing is pruned until the histories of accounts have been built");
            }
            return Ok(());
        }
        // The local clock can only make the node keep more.
        let beyond_window = archive.prunable_below(retention, last.time_ms.min(self.clock.now().clock_ms))?;
        // Only blocks that start at the floor and were never here are given up, so that this deletes nothing.
        let unobtainable = match missing.run_of(oldest) {
            Some(run)
                if self.freshness.is_unobtainable(*run.end()) && !archive.has_ever_stored(*run.end()) =>
            {
                Some(run)
            }
            _ => None,
        };
        let Some(floor) = beyond_window.max(unobtainable.map(|run| run.end() + 1)) else { return Ok(()) };
        let floor = floor.min(last.height);
        self.ask_for_save(floor, done);
        let saved = archive.saved_height();
        let floor = if floor <= saved { floor } else { floor.min(*done.awaited_floor.get_or_insert(floor)) };
        if floor <= saved {
            done.awaited_floor = None;
            if floor > oldest || beyond_window == Some(oldest) {
                let stored = self.chain.archived_state();
                if floor > oldest {
                    archive.keep_hold_notes(floor, &stored.state, stored.header.height)?;
                }
                archive.prune_below(floor)?;
            }
        }
        if archive.oldest_height() > oldest {
            tracing::info!(oldest_height = archive.oldest_height(), "pruned old blocks");
        }
        Ok(())
    }
}
