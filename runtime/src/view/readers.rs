//! Reading the archive from async code, so that what waits for cold storage keeps no local read waiting.

use std::sync::Arc;
use std::time::Duration;

use paxledger_store::with_cold_timeout;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, timeout_at};

use crate::limits::COLD_QUERY_TIMEOUT;

/// Runs reads off the async threads, a few at a time.
pub struct Readers {
    local: Arc<Semaphore>,
    cold: Arc<Semaphore>,
}

impl Readers {
    /// `count` reads of the local disk run at once, and as many that wait for cold storage.
    pub fn new(count: usize) -> Self {
        Self { local: Arc::new(Semaphore::new(count)), cold: Arc::new(Semaphore::new(count)) }
    }

    /// Runs `read` on what is local or cached. If the result `lacks_cold_blocks`, it runs it again, and lets it wait
    /// for the bucket. `None` if the node is stopping.
    pub async fn run<T: Send + 'static>(
        &self,
        read: impl FnOnce() -> T + Clone + Send + 'static,
        lacks_cold_blocks: impl FnOnce(&T) -> bool,
    ) -> Option<T> {
        // Each read holds its permit, since it goes on if the client hangs up.
        let start = |permit, limit, read| {
            spawn_blocking(move || {
                let _permit = permit;
                with_cold_timeout(limit, read)
            })
        };
        let local =
            start(self.local.clone().acquire_owned().await, Duration::ZERO, read.clone()).await.ok()?;
        if !lacks_cold_blocks(&local) {
            return Some(local);
        }
        let until = Instant::now() + COLD_QUERY_TIMEOUT;
        match timeout_at(until, self.cold.clone().acquire_owned()).await {
            Ok(permit) => start(permit, until - Instant::now(), read).await.ok(),
            Err(_) => Some(local),
        }
    }
}
