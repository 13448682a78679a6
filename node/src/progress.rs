use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_secs(2);

/// Paces the log lines of a long job, so that a short one has none.
pub struct Progress {
    reported: Instant,
}

impl Progress {
    pub fn start() -> Self {
        Self { reported: Instant::now() }
    }

    pub fn is_due(&mut self) -> bool {
        let is_due = self.reported.elapsed() > INTERVAL;
        if is_due {
            self.reported = Instant::now();
        }
        is_due
    }
}
