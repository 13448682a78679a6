//! Saving a state at the cost of what has changed. A save writes a delta, and once the deltas are many, a thread
//! writes a new base in the background, so that a start has few to apply.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::JoinHandle;

use parking_lot::Mutex;
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, State, StateDelta};

use super::files::{Files, Saved};
use crate::{DataFolder, StoreError};

/// The base is written anew once it is no more than this many times as large as the deltas together.
const BASE_TO_DELTAS: u64 = 4;
/// Or once there are this many deltas, however small.
pub(super) const MAX_DELTAS: usize = 256;

pub(crate) struct StateSaver {
    files: Files,
    /// `None` while it is not known what the files hold. The next save then writes a base.
    on_disk: Mutex<Option<OnDisk>>,
    /// That of the state that was last loaded or saved.
    height: AtomicU64,
}

/// The block whose state was saved last.
struct OnDisk {
    height: Height,
    hash: Hash,
    /// Those that lead to it from the base.
    deltas: Vec<Height>,
    changes_since: StateDelta,
    rewrite: Option<Rewrite>,
}

impl OnDisk {
    fn at(saved: &Saved, deltas: Vec<Height>) -> Self {
        let changes_since = StateDelta::starting_at(saved.snapshot.state.clone());
        Self { height: saved.height(), hash: saved.snapshot.hash, deltas, changes_since, rewrite: None }
    }
}

impl StateSaver {
    pub fn of(folder: &DataFolder) -> Self {
        Self { files: Files::of(folder), on_disk: Mutex::default(), height: AtomicU64::new(0) }
    }

    pub(super) fn height(&self) -> Height {
        self.height.load(Ordering::Acquire)
    }

    pub(super) fn load(&self, genesis: Hash) -> Result<Option<Saved>, StoreError> {
        let saved = self.files.load(genesis)?.map(|(saved, _)| saved);
        Ok(saved.inspect(|saved| _ = self.height.fetch_max(saved.height(), Ordering::Release)))
    }

    pub(super) fn resume(&self, genesis: Hash) -> Result<Option<Saved>, StoreError> {
        let mut on_disk = self.on_disk.lock();
        *on_disk = None;
        let Some((saved, deltas)) = self.files.load(genesis)? else { return Ok(None) };
        *on_disk = Some(OnDisk::at(&saved, deltas));
        self.height.store(saved.height(), Ordering::Release);
        Ok(Some(saved))
    }

    pub(super) fn follow(&self, state: &State) {
        if let Some(on_disk) = &mut *self.on_disk.lock() {
            on_disk.changes_since.advance_to(state);
        }
    }

    pub(super) fn save(&self, saved: Saved) -> Result<(), StoreError> {
        let mut on_disk = self.on_disk.lock();
        if on_disk.as_ref().is_some_and(|on_disk| on_disk.hash == saved.snapshot.hash) {
            return Ok(());
        }
        // It is taken out, since after an error the files may hold either state.
        if let Some(mut before) = on_disk.take()
            && self.save_delta(&mut before, &saved)?
        {
            *on_disk = Some(before);
        } else {
            self.files.write_base(&saved, &AtomicBool::new(false))?;
            self.files.keep_only_deltas(&[])?;
            *on_disk = Some(OnDisk::at(&saved, Vec::new()));
        }
        self.height.store(saved.height(), Ordering::Release);
        Ok(())
    }

    /// False if a base must be written, or would cost little more.
    fn save_delta(&self, on_disk: &mut OnDisk, saved: &Saved) -> Result<bool, StoreError> {
        let (snapshot, height) = (&saved.snapshot, saved.height());
        let Some(certificate) = saved.certificate.as_ref().filter(|_| height > on_disk.height) else {
            return Ok(false);
        };
        if let Some(base) = on_disk.rewrite.take_if(|rewrite| rewrite.has_ended()).and_then(Rewrite::finish) {
            on_disk.deltas.retain(|delta| *delta > base);
        }
        on_disk.changes_since.advance_to(&snapshot.state);
        let base_bytes = self.files.base_bytes()?;
        if !borsh::object_length(&on_disk.changes_since).is_ok_and(|bytes| (bytes as u64) < base_bytes / 2) {
            return Ok(false);
        }
        // First, since a start stops at a delta that is damaged, and would not reach the new one.
        self.files.keep_only_deltas(&on_disk.deltas)?;
        self.files.write_delta((&snapshot.header, certificate), on_disk.hash, &on_disk.changes_since)?;
        on_disk.deltas.push(height);
        (on_disk.height, on_disk.hash) = (height, snapshot.hash);
        on_disk.changes_since = StateDelta::starting_at(snapshot.state.clone());

        let is_due = on_disk.deltas.len() >= MAX_DELTAS
            || self.files.delta_bytes(&on_disk.deltas)? * BASE_TO_DELTAS >= base_bytes;
        if is_due && on_disk.rewrite.is_none() {
            on_disk.rewrite = Rewrite::start(self.files.clone(), saved.clone());
        }
        Ok(true)
    }

    #[cfg(test)]
    pub(super) fn is_rewriting(&self) -> bool {
        self.on_disk.lock().iter().flat_map(|on_disk| &on_disk.rewrite).any(|rewrite| !rewrite.has_ended())
    }
}

/// A thread that writes a new base. If it fails, the deltas still hold the state, and the next save tries again.
/// Dropping this stops the thread and waits for it, so that two never write the base at once.
struct Rewrite {
    is_cancelled: Arc<AtomicBool>,
    thread: Option<JoinHandle<Option<Height>>>,
}

impl Rewrite {
    fn start(files: Files, saved: Saved) -> Option<Self> {
        let warn = |cause: &dyn std::fmt::Display| {
            tracing::warn!("cannot merge the saved state's files, so a start takes longer for now: {cause}");
        };
        let is_cancelled = Arc::new(AtomicBool::new(false));
        let flag = is_cancelled.clone();
        let write = move || match files.write_base(&saved, &flag) {
            Ok(()) => Some(saved.height()),
            Err(_) if flag.load(Ordering::Relaxed) => None,
            Err(cause) => {
                warn(&cause);
                None
            }
        };
        let thread = std::thread::Builder::new().name("state-writer".to_owned()).spawn(write);
        Some(Self { is_cancelled, thread: Some(thread.inspect_err(|cause| warn(cause)).ok()?) })
    }

    fn has_ended(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// The height of the new base, if it was written.
    fn finish(mut self) -> Option<Height> {
        self.thread.take()?.join().ok()?
    }
}

impl Drop for Rewrite {
    fn drop(&mut self) {
        self.is_cancelled.store(true, Ordering::Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
