//! Moving old archive files to cold storage, and deleting the objects that are no longer needed.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use paxledger_ledger::Height;

use super::layers::Layers;
use super::name::FileName;
use super::scrub;
use crate::StoreError;
use crate::error::At;

/// The newest files stay, since they are read most and conversion may still replace the last.
const FILES_KEPT_LOCAL: usize = 2;
const PAUSE: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);
const STOP_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// What the uploader last found.
#[derive(Default)]
pub(super) struct Backlog {
    /// Files that are due to move.
    pub files: AtomicU64,
    /// The state must be saved at this height before all old files are due.
    pub height_to_save: AtomicU64,
    /// Each failure gives another file the turn, so that one which cannot be read holds up no other.
    failures: AtomicUsize,
}

/// The uploader's thread.
pub(super) fn run(layers: &Layers) {
    let mut retry = PAUSE;
    while !layers.uploader.is_stopped() {
        match step(layers) {
            Ok(has_moved) => {
                retry = PAUSE;
                layers.uploader.wait(if has_moved { Duration::ZERO } else { PAUSE });
            }
            Err(cause) => {
                layers.files.shelf.cold.note_failure();
                layers.backlog.failures.fetch_add(1, Ordering::Relaxed);
                let seconds = retry.as_secs();
                tracing::warn!(%cause, "archive files cannot move to cold storage; this is tried again in {seconds} s");
                layers.uploader.wait(retry);
                retry = LONGEST_RETRY.min(2 * retry);
            }
        }
    }
}

/// Moves at most one file, and deletes the unneeded objects. False if no file was due.
pub(super) fn step(layers: &Layers) -> Result<bool, StoreError> {
    let (cold, due) = (&layers.files.shelf.cold, next_due(layers)?);
    if due.is_none() && !cold.may_have_unneeded() {
        return Ok(false);
    }
    let work = async {
        cold.claim().await?;
        // Neither waits for the other to work: a full bucket takes only deletions, and a locked one only uploads.
        let moved = match due {
            Some(name) => move_file(layers, &name).await.map(|()| true),
            None => Ok(false),
        };
        cold.delete_unneeded().await.and(moved)
    };
    let stopped = async {
        while !layers.uploader.is_stopped() {
            tokio::time::sleep(STOP_POLL_INTERVAL).await;
        }
    };
    cold.runtime()?.block_on(async {
        tokio::select! {
            result = work => result,
            () = stopped => Ok(false),
        }
    })
}

/// A start reads the saved state's block and those after it, so their files stay too.
fn next_due(layers: &Layers) -> Result<Option<FileName>, StoreError> {
    let (files, saved) = (&layers.files, layers.saved_height.load(Ordering::SeqCst));
    let is_old = |name: &FileName| files.count_after(name).is_some_and(|newer| newer >= FILES_KEPT_LOCAL);
    let local = files.shelf.local_names()?;
    let mut old: Vec<_> = local.iter().filter_map(|name| FileName::parse(name)).filter(is_old).collect();
    let height_to_save: Height = old.iter().map(|name| name.last + 1).max().unwrap_or(0);
    old.retain(|name| name.last < saved);
    layers.backlog.height_to_save.store(height_to_save, Ordering::Relaxed);
    layers.backlog.files.store(old.len() as u64, Ordering::Relaxed);
    old.sort_unstable_by_key(|name| name.first);
    Ok(old.get(layers.backlog.failures.load(Ordering::Relaxed) % old.len().max(1)).copied())
}

async fn move_file(layers: &Layers, name: &FileName) -> Result<(), StoreError> {
    // The scrub reads no file in the bucket through, so this is the last chance to find what has rotted on the disk.
    // Such a file still moves, and is replaced once its blocks are mended.
    let mut next = name.first;
    while next <= name.last {
        next = scrub::check_slice(layers, name, next);
        tokio::task::yield_now().await;
    }
    let (shelf, text) = (&layers.files.shelf, name.to_string());
    let file = match shelf.open(&text) {
        // It has been pruned or replaced meanwhile.
        Err(_) if layers.files.count_after(name).is_none() => return Ok(()),
        file => file.at(&shelf.folder.join(&text))?,
    };
    let uploaded = shelf.cold.upload(&text, &*file).await?;
    shelf.swap_for(&text, uploaded)
}
