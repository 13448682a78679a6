//! Reading the archive files slowly, over and over, so that damage is found while peers still have the blocks.

use std::fs;
use std::time::{Duration, Instant};

use paxledger_ledger::Height;

use super::layers::{Layers, Source};
use super::name::FileName;
use crate::{Heights, StoreError};

/// It reads this much and then pauses, which makes a terabyte in three days.
const SLICE_BYTES: usize = 4 << 20;
const PAUSE: Duration = Duration::from_secs(1);
const PAUSE_BETWEEN_PASSES: Duration = Duration::from_secs(24 * 60 * 60);
/// What a block that cannot be read counts as. It is little, so that a lost file is soon known to be lost.
const DAMAGED_BLOCK_BYTES: usize = 64;
/// The file with the height to go on from, so that a node that restarts often still gets through all blocks.
const POSITION: &str = "scrubbed";

/// The scrub's thread.
pub(super) fn run(layers: &Layers) {
    let path = layers.folder.join(POSITION);
    let mut next: Height = fs::read_to_string(&path).ok().and_then(|text| text.parse().ok()).unwrap_or(0);
    let mut rests_until = Instant::now();
    while !layers.scrub.is_stopped() {
        if !check_suspects(layers) && Instant::now() >= rests_until {
            let name = layers.files.at_or_above(next);
            next = name.map_or(0, |name| check_in_turn(layers, &name, next));
            if name.is_none() {
                rests_until = Instant::now() + PAUSE_BETWEEN_PASSES;
            }
            if name.is_none_or(|name| next > name.last) {
                // If this is lost, some files are only read again.
                let _ = fs::write(&path, next.to_string());
            }
        }
        layers.scrub.wait(PAUSE);
    }
}

/// Reading cold storage costs money, so of a file there it checks only that it still exists.
fn check_in_turn(layers: &Layers, name: &FileName, from: Height) -> Height {
    if !layers.files.shelf.cold.has(&name.to_string()) {
        return check_slice(layers, name, from);
    }
    if layers.files.check_end(name).is_err_and(|cause| cause.is_damage()) {
        layers.scrub_soon(name);
    }
    name.last + 1
}

/// Reads one slice of the files in which a read has met damage. False if there are none.
fn check_suspects(layers: &Layers) -> bool {
    let Some(run) = layers.suspect.lock().runs().next() else { return false };
    let name = layers.files.at_or_above(*run.start()).filter(|name| name.first <= *run.end());
    let last = name.map_or(*run.end(), |name| check_slice(layers, &name, *run.start()) - 1);
    let mut suspect = layers.suspect.lock();
    *suspect = suspect.without(&Heights::of(*run.start()..=last));
    true
}

/// Reads one slice of a file from height `from` on, and reports what is damaged. Returns the height to go on from.
pub(super) fn check_slice(layers: &Layers, name: &FileName, from: Height) -> Height {
    let (file, mut bytes) = (layers.files.open_file(name), 0);
    for height in from.max(name.first)..=name.last {
        if bytes >= SLICE_BYTES {
            return height;
        }
        let read = file.as_ref().map(|file| file.block(height));
        match read.as_ref().map_err(|cause| *cause).and_then(Result::as_ref) {
            Ok(block) => bytes += block.head.len() + block.body.len(),
            Err(StoreError::DamagedBlock(_)) => {
                layers.report_damage(height, &Source::File(*name));
                bytes += DAMAGED_BLOCK_BYTES;
            }
            Err(cause) => {
                tracing::warn!(%cause, "the archive file {name} cannot be checked");
                break;
            }
        }
    }
    name.last + 1
}
