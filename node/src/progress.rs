//! Telling how far a long job has come.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

const INTERVAL: Duration = Duration::from_secs(2);

/// For a command: one line on stderr that is wiped when dropped. A pipe or a file gets none of it.
pub fn meter(doing: &'static str, total: Option<usize>) -> ProgressBar {
    let (meter, template) = match total {
        Some(total) => (ProgressBar::new(total as u64), "{msg}: {human_pos} of {human_len} {wide_bar} {eta}"),
        None => (ProgressBar::no_length(), "{msg}: {human_pos} ({elapsed})"),
    };
    let style = ProgressStyle::with_template(template).expect("both templates are well formed");
    let meter = meter.with_style(style).with_message(doing);
    meter.tick();
    meter
}

/// For a node: paces the log lines of a long job, so that a short one has none.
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
