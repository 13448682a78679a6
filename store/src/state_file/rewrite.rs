//! Writing a new base in the background. If that fails, the deltas still hold the state, and a later save tries again.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

use paxledger_ledger::Height;

use super::files::{Files, Saved};

/// Whether the thread is to write the base.
pub(super) enum When {
    Always,
    /// Only if the base or one of these deltas is damaged.
    Damaged(Vec<Height>),
}

/// Dropping this stops the thread and waits for it, so that two never write the base at once.
pub(super) struct Rewrite {
    is_cancelled: Arc<AtomicBool>,
    thread: Option<JoinHandle<Option<Height>>>,
}

fn warn(cause: impl Display) {
    tracing::warn!("cannot write the saved state anew, so its deltas are kept for now: {cause}");
}

impl Rewrite {
    /// The new base has at most `most_bytes`.
    pub fn start(files: Files, saved: Saved, when: When, most_bytes: u64) -> Option<Self> {
        let is_cancelled = Arc::new(AtomicBool::new(false));
        let flag = is_cancelled.clone();
        let write = move || {
            if matches!(when, When::Damaged(deltas) if files.are_intact(&deltas)) {
                return None;
            }
            // It takes at most half of the free space, so that it is never what fills the disk and stops the node.
            if files.free_bytes() / 2 < most_bytes {
                warn(format_args!("it needs {} MB of free disk", (2 * most_bytes).div_ceil(1_000_000)));
                return None;
            }
            match files.write_base(&saved, &flag) {
                Ok(()) => return Some(saved.height()),
                Err(_) if flag.load(Ordering::Relaxed) => {}
                Err(cause) => warn(cause),
            }
            None
        };
        let thread = std::thread::Builder::new().name("state-writer".to_owned()).spawn(write);
        Some(Self { is_cancelled, thread: Some(thread.map_err(warn).ok()?) })
    }

    pub fn has_ended(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// The height of the new base, if it was written.
    pub fn finish(mut self) -> Option<Height> {
        self.thread.take()?.join().ok()?
    }
}

impl Drop for Rewrite {
    fn drop(&mut self) {
        self.is_cancelled.store(true, Ordering::Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
