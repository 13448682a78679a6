//! Saving a state at the cost of what has changed. A save writes a delta, and once the deltas are many, a thread
//! writes a new base in the background, so that a start has few to apply.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, State, StateDelta};

use super::files::{Files, Saved};
use super::rewrite::{Rewrite, When};
use crate::{DataFolder, StoreError};

/// The base is written anew once it is no more than this many times as large as the deltas together.
const BASE_TO_DELTAS: u64 = 4;
/// Or once there are this many deltas, however small.
pub(super) const MAX_DELTAS: usize = 256;
/// How often the files are checked for damage, which a new base mends while the state is still in memory.
const CHECK_INTERVAL: Duration = Duration::from_secs(3_600);

pub(crate) struct StateSaver {
    files: Files,
    /// `None` while it is not known what the files hold. The next save then writes a base.
    on_disk: Mutex<Option<OnDisk>>,
    /// That of the state that was last loaded or saved.
    height: Arc<AtomicU64>,
}

/// The block whose state was saved last.
struct OnDisk {
    height: Height,
    hash: Hash,
    /// Those that lead to it from the base.
    deltas: Vec<Height>,
    changes_since: StateDelta,
    rewrite: Option<Rewrite>,
    next_check: Instant,
}

impl OnDisk {
    fn at(saved: &Saved, deltas: Vec<Height>) -> Self {
        let changes_since = StateDelta::starting_at(saved.snapshot.state.clone());
        let (height, hash, next_check) =
            (saved.height(), saved.snapshot.hash, Instant::now() + CHECK_INTERVAL);
        Self { height, hash, deltas, changes_since, rewrite: None, next_check }
    }
}

impl StateSaver {
    pub fn of(folder: &DataFolder) -> Self {
        Self { files: Files::of(folder), on_disk: Mutex::default(), height: Arc::default() }
    }

    /// Makes it keep the saved state's height where others can read it.
    pub fn reporting_to(mut self, height: Arc<AtomicU64>) -> Self {
        self.height = height;
        self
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
        self.files.remove_draft()?;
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

    /// If a file is damaged or lost, the next save writes a base.
    pub(super) fn check(&self) {
        self.on_disk.lock().take_if(|on_disk| !self.files.are_intact(&on_disk.deltas));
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
        let (Some((base_bytes, earlier_bytes)), Ok(new_bytes)) =
            (self.files.sizes(&on_disk.deltas), borsh::object_length(&on_disk.changes_since))
        else {
            return Ok(false);
        };
        if new_bytes as u64 >= base_bytes / 2 {
            return Ok(false);
        }
        // First, since a start stops at a delta that is damaged, and would not reach the new one.
        self.files.keep_only_deltas(&on_disk.deltas)?;
        self.files.write_delta((&snapshot.header, certificate), on_disk.hash, &on_disk.changes_since)?;
        on_disk.deltas.push(height);
        (on_disk.height, on_disk.hash) = (height, snapshot.hash);
        on_disk.changes_since = StateDelta::starting_at(snapshot.state.clone());

        let delta_bytes = earlier_bytes + new_bytes as u64;
        let is_due = on_disk.deltas.len() >= MAX_DELTAS || delta_bytes * BASE_TO_DELTAS >= base_bytes;
        if on_disk.rewrite.is_none() && (is_due || Instant::now() >= on_disk.next_check) {
            let when = if is_due { When::Always } else { When::Damaged(on_disk.deltas.clone()) };
            on_disk.rewrite =
                Rewrite::start(self.files.clone(), saved.clone(), when, base_bytes + delta_bytes);
            on_disk.next_check = Instant::now() + CHECK_INTERVAL;
        }
        Ok(true)
    }

    #[cfg(test)]
    pub(super) fn make_check_due(&self) {
        self.on_disk.lock().iter_mut().for_each(|on_disk| on_disk.next_check = Instant::now());
    }

    #[cfg(test)]
    pub(super) fn is_rewriting(&self) -> bool {
        self.on_disk.lock().iter().flat_map(|on_disk| &on_disk.rewrite).any(|rewrite| !rewrite.has_ended())
    }
}
