//! What the validators have used, as Linux tells it.

use std::collections::BTreeMap;
use std::fs;
use std::time::Duration;

/// The unit of the times in `/proc`.
const TICK: Duration = Duration::from_millis(10);

/// CPU time and traffic, summed over the validators.
#[derive(Default)]
pub struct Usage {
    pub validators: usize,
    pub cpu: Duration,
    /// CPU time by thread name. Threads that have ended count only in `cpu`.
    pub threads: BTreeMap<String, Duration>,
    /// The highest resident memory of any one validator.
    pub peak_memory_bytes: u64,
    /// `None` unless the links are counted.
    pub link_bytes: Option<u64>,
}

/// The name and CPU time in a `stat` file.
fn read_stat(path: impl AsRef<std::path::Path>) -> Option<(String, Duration)> {
    let stat = fs::read_to_string(path).ok()?;
    let (name, fields) = stat.split_once('(')?.1.rsplit_once(") ")?;
    let ticks: Option<u32> = fields.split(' ').skip(11).take(2).map(|ticks| ticks.parse::<u32>().ok()).sum();
    Some((name.to_owned(), TICK * ticks?))
}

fn peak_memory_bytes(process: u32) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    Some(status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}

impl Usage {
    pub fn of(processes: impl Iterator<Item = u32>, link_bytes: Option<u64>) -> Self {
        let mut usage = Self { link_bytes, ..Self::default() };
        for process in processes {
            usage.validators += 1;
            usage.cpu += read_stat(format!("/proc/{process}/stat")).unwrap_or_default().1;
            usage.peak_memory_bytes = usage.peak_memory_bytes.max(peak_memory_bytes(process).unwrap_or(0));
            let threads = fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
            for (name, time) in threads.filter_map(|thread| read_stat(thread.path().join("stat"))) {
                *usage.threads.entry(name).or_default() += time;
            }
        }
        usage
    }

    pub fn since(mut self, before: &Self) -> Self {
        self.cpu = self.cpu.saturating_sub(before.cpu);
        self.link_bytes = self.link_bytes.zip(before.link_bytes).map(|(now, before)| now - before);
        for (name, time) in &mut self.threads {
            *time = time.saturating_sub(before.threads.get(name).copied().unwrap_or_default());
        }
        self
    }
}
