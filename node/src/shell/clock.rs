use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use paxledger_consensus::Now;

#[derive(Clone, Copy)]
pub struct Clock {
    started: Instant,
}

impl Clock {
    pub fn start() -> Self {
        Self { started: Instant::now() }
    }

    pub fn now(&self) -> Now {
        let clock = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Now { steady_ms: self.started.elapsed().as_millis() as u64, clock_ms: clock.as_millis() as u64 }
    }

    pub fn until(&self, steady_ms: u64) -> Duration {
        Duration::from_millis(steady_ms).saturating_sub(self.started.elapsed())
    }
}
