//! Paces the log lines of a long job, so that a short job logs nothing.

use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_secs(2);

pub struct ProgressTimer {
    reported: Instant,
}

impl ProgressTimer {
    pub fn start() -> Self {
        Self { reported: Instant::now() }
    }

    /// True at most once in each interval.
    pub fn is_due(&mut self) -> bool {
        let is_due = self.reported.elapsed() > INTERVAL;
        if is_due {
            self.reported = Instant::now();
        }
        is_due
    }
}
