//! A background thread that can be woken, and that ends when its owner is dropped.

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

/// How long to wait after each failure in a row. It never ends.
pub(super) fn retry_delays() -> impl Iterator<Item = Duration> {
    std::iter::successors(Some(FIRST_RETRY), |delay| Some(LONGEST_RETRY.min(2 * *delay)))
}

#[derive(Default)]
struct Flags {
    is_woken: bool,
    is_stopped: bool,
}

#[derive(Default)]
pub(super) struct Signal {
    flags: Mutex<Flags>,
    changed: Condvar,
}

impl Signal {
    /// Ends the thread's wait, or its next one.
    pub fn wake(&self) {
        self.flags.lock().is_woken = true;
        self.changed.notify_all();
    }

    pub fn is_stopped(&self) -> bool {
        self.flags.lock().is_stopped
    }

    pub fn wait(&self, longest: Duration) {
        let mut flags = self.flags.lock();
        self.changed.wait_while_for(&mut flags, |flags| !flags.is_woken && !flags.is_stopped, longest);
        flags.is_woken = false;
    }
}

pub(super) struct Worker {
    signal: Arc<Signal>,
    thread: Option<JoinHandle<()>>,
}

impl Worker {
    /// `run` must return soon after `signal` is stopped.
    pub fn spawn(name: &str, signal: Arc<Signal>, run: impl FnOnce() + Send + 'static) -> io::Result<Self> {
        let thread = std::thread::Builder::new().name(name.to_owned()).spawn(run)?;
        Ok(Self { signal, thread: Some(thread) })
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.signal.flags.lock().is_stopped = true;
        self.signal.wake();
        // A panic has been reported where it happened.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
