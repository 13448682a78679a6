//! The node's long-lived threads. None may end alone, or the node would look alive and do half its work.

use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Result, anyhow};
use paxledger_store::with_cold_timeout;
use tokio_util::sync::CancellationToken;

/// Why a node has stopped, if it was for a panic. The panic hook has printed the details.
pub fn panicked() -> anyhow::Error {
    anyhow!("a thread of the node panicked")
}

pub struct Threads {
    stop: CancellationToken,
    running: Vec<JoinHandle<Result<()>>>,
}

impl Threads {
    pub fn new(stop: CancellationToken) -> Self {
        Self { stop, running: Vec::new() }
    }

    /// Starts a thread whose end, for whatever cause, stops the node. Consensus depends on these threads, so none
    /// waits for cold storage unless it sets a timeout of its own.
    pub fn spawn(&mut self, name: &str, work: impl FnOnce() -> Result<()> + Send + 'static) -> Result<()> {
        let stop_at_end = self.stop.clone().drop_guard();
        self.running.push(std::thread::Builder::new().name(name.to_owned()).spawn(move || {
            let _stop_at_end = stop_at_end;
            with_cold_timeout(Duration::ZERO, work)
        })?);
        Ok(())
    }

    /// Waits for all of them, which the caller must have told to end. Of several errors it gives that of the thread
    /// which was started first, since the others only know that it has gone.
    pub fn join(self) -> Result<()> {
        let join = |thread: JoinHandle<_>| thread.join().map_err(|_| panicked())?;
        let results: Vec<Result<()>> = self.running.into_iter().map(join).collect();
        results.into_iter().collect()
    }
}
