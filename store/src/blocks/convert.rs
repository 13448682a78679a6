//! Moving blocks from closed databases to archive files, and deleting the databases.
//!
//! Each step publishes a synced and verified file, then deletes the files that it replaces, and only then takes the
//! databases' claims away. So after a crash or a failure, the step is simply done again.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use paxledger_ledger::Height;

use super::database::Database;
use super::layers::{Layers, Source};
use super::name::FileName;
use super::worker::retry_delays;
use super::writer::{Writer, time_of};
use super::{BlockBytes, RANGE_MS};
use crate::StoreError;
use crate::chunks::Part;
use crate::engine::DATA;
use crate::error::At;
use crate::folder::{entries, remove, sync};

/// A file ends at this many ranges, in bytes or in time. It is more than one, so that a database and a small file
/// beside it make one file with nothing left over.
const RANGES_IN_A_FILE: u64 = 2;
/// A database's folder gets this extension in one step, and can then be deleted at leisure.
const DELETED: &str = "deleted";
/// Freeing a huge file at once could hold up the file system, and with it the journal.
const BYTES_FREED_AT_ONCE: u64 = 256 << 20;

/// The converter's thread.
pub(super) fn run(layers: &Layers) {
    let mut delays = retry_delays();
    while !layers.converter.is_stopped() {
        match step(layers) {
            Ok(true) => {}
            Ok(false) => {
                delays = retry_delays();
                layers.converter.wait(Duration::MAX);
            }
            Err(cause) => {
                tracing::warn!(%cause, "blocks cannot move to an archive file; this is tried again");
                layers.converter.wait(delays.next().unwrap_or_default());
            }
        }
    }
}

/// Writes at most one file, and deletes the databases that are done with. False if no block was left to move.
pub(super) fn step(layers: &Layers) -> Result<bool, StoreError> {
    let _converting = layers.converting.lock();
    let converted = convert_some(layers);
    let result = delete_unclaimed(layers).and(converted);
    *layers.failure.lock() = result.as_ref().err().map(ToString::to_string);
    result
}

/// The newest database goes first, so that new blocks never wait for the whole of a huge old one. Blocks that cannot
/// be moved, as when the file to mend is out of reach, do not hold up the others.
fn convert_some(layers: &Layers) -> Result<bool, StoreError> {
    let (closed, mut result) = (layers.closed(), Ok(false));
    for database in closed.iter().filter(|database| database.is_ready()) {
        for run in database.to_convert().runs() {
            let conversion = Conversion { layers, closed: &closed };
            match check_room(layers, database, *run.start())
                .and_then(|()| conversion.write_file(*run.start(), *run.end()))
            {
                Ok(()) => return Ok(true),
                Err(cause) => result = result.and(Err(cause)),
            }
        }
    }
    result
}

/// Conversion must never be what fills the disk, since that stops the node. A file is on the disk twice while it is
/// written, and a huge database frees no room before its last block has moved.
fn check_room(layers: &Layers, database: &Database, start: Height) -> Result<(), StoreError> {
    let folder = &layers.files.shelf.folder;
    let disk = rustix::fs::statvfs(folder).map_err(io::Error::from).at(folder)?;
    let free = disk.f_bavail.saturating_mul(disk.f_frsize);
    let (files, small) = (&layers.files, layers.range_bytes / 2);
    let taken_in = match files.covering(start) {
        Some(name) => name.bytes,
        None => files.covering(start - 1).map(|name| name.bytes).filter(|bytes| *bytes < small).unwrap_or(0),
    };
    let largest_file = layers.range_bytes.saturating_mul(RANGES_IN_A_FILE);
    let file = largest_file.min(database.block_bytes() + taken_in);
    let needed = 2 * file + database.disk_bytes() / 10;
    if free >= needed {
        return Ok(());
    }
    let [free, needed, in_all] = [free, needed, needed + database.disk_bytes() / 2].map(|bytes| bytes >> 20);
    let why = format!(
        "the disk has {free} MiB free, and this needs {needed} MiB to go on, and up to {in_all} MiB to finish"
    );
    Err(io::Error::new(ErrorKind::StorageFull, why)).at(folder)
}

struct Conversion<'a> {
    layers: &'a Layers,
    /// Newest first.
    closed: &'a [Arc<Database>],
}

impl Conversion<'_> {
    /// Writes a file with block `start`, and as many of those up to `end` as fit. It takes in the file that covers
    /// `start`, and small files on either side, so that mending and backfilling leave no trail of tiny files.
    fn write_file(&self, start: Height, end: Height) -> Result<(), StoreError> {
        let (files, range_bytes) = (&self.layers.files, self.layers.range_bytes);
        let Some(block) = self.best_copy(start)? else { return Ok(()) };
        let is_small = |name: &FileName| {
            files
                .open_file(name)
                .and_then(|file| file.stream_bytes())
                .is_ok_and(|bytes| bytes < range_bytes / 2)
        };
        let is_recent = |name: &FileName| {
            let head = files.get(name, name.first, Part::Head, 0..usize::MAX);
            head.is_ok_and(|head| time_of(&block.head).saturating_sub(time_of(&head)) < RANGE_MS)
        };
        let taken_in = files
            .covering(start)
            .or_else(|| files.covering(start - 1).filter(|name| is_small(name) && is_recent(name)));
        let mut writer = Writer::begin(files, taken_in.map_or(start, |name| name.first))?;
        let fits = |writer: &Writer<'_>, time_ms: u64| {
            let span_ms = writer.times_ms.map_or(0, |(first, _)| time_ms.saturating_sub(first));
            writer.stream_bytes / RANGES_IN_A_FILE < range_bytes && span_ms / RANGES_IN_A_FILE < RANGE_MS
        };
        // The file goes on to this height whatever its size, since it must cover all of a file that it replaces.
        let mut at_least = taken_in.map_or(start, |name| name.last.max(start));
        loop {
            if self.layers.converter.is_stopped() {
                return Ok(());
            }
            let height = writer.next;
            if height <= at_least {
                writer.add(self.best_copy(height)?.as_ref())?;
            } else if let Some(next) = files.covering(height) {
                if !(fits(&writer, next.last_time_ms) && is_small(&next)) {
                    break;
                }
                at_least = next.last;
            } else if height <= end
                && let Some(block) = self.best_copy(height)?
                && fits(&writer, time_of(&block.head))
            {
                writer.add(Some(&block))?;
            } else {
                break;
            }
        }
        for run in writer.publish()?.runs() {
            self.closed.iter().for_each(|database| _ = database.release(run.clone()));
        }
        let mut still_needed = self.closed.iter().filter(|database| !database.claimed().is_empty());
        still_needed.try_for_each(|database| database.save_claims())
    }

    /// The newest intact copy in a closed database or a file. If there is none, the block is reported as damaged.
    fn best_copy(&self, height: Height) -> Result<Option<BlockBytes>, StoreError> {
        let (files, mut damaged) = (&self.layers.files, Vec::new());
        for database in self.closed.iter().filter(|database| database.claims(height)) {
            match database.block(height) {
                Err(StoreError::DamagedBlock(_)) => damaged.push(database),
                read => return read.map(Some),
            }
        }
        if let Some(name) = files.covering(height) {
            match files.open_file(&name).and_then(|file| file.block(height)) {
                Err(StoreError::DamagedBlock(_)) => self.layers.report_damage(height, &Source::File(name)),
                read => return read.map(Some),
            }
        }
        for database in damaged {
            database.note_unreadable(height);
            self.layers.report_damage(height, &Source::Database(database.clone()));
        }
        Ok(None)
    }
}

fn delete_unclaimed(layers: &Layers) -> Result<(), StoreError> {
    for database in layers.closed() {
        if database.is_ready() && database.claimed().is_empty() {
            fs::rename(&database.folder, database.folder.with_extension(DELETED)).at(&database.folder)?;
            layers.forget(&database);
            close(database);
        }
    }
    let is_deleted = |path: &Path| path.extension().is_some_and(|end| end == DELETED);
    for folder in entries(&layers.folder)?.into_iter().filter(|path| is_deleted(path)) {
        sync(&layers.folder)?;
        // Only a help to `remove`, which reports what is wrong.
        let _ = shrink(&folder.join(DATA));
        remove(&folder)?;
    }
    Ok(())
}

/// Waits for the last reader, so that it is this thread that spends the time to close sled.
fn close(mut database: Arc<Database>) {
    while let Err(shared) = Arc::try_unwrap(database) {
        database = shared;
        std::thread::sleep(Duration::from_millis(1));
    }
}

pub(super) fn shrink(path: &Path) -> io::Result<()> {
    let file = File::options().write(true).open(path)?;
    let metadata = file.metadata()?;
    // Another link to the file is somebody's copy.
    let steps = if metadata.nlink() == 1 { metadata.len() / BYTES_FREED_AT_ONCE } else { 0 };
    (1..=steps).rev().try_for_each(|step| file.set_len(step * BYTES_FREED_AT_ONCE))
}
