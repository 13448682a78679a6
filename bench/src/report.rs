//! The figures of a run.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::time::Duration;

use serde::Serialize;

use crate::args::{Args, Mix};
use crate::load::{Outcome, Tally};
use crate::usage::Usage;
use crate::workload::Request;

/// The figures of a run. It serialises to the command's JSON.
#[derive(Serialize)]
pub struct Report {
    /// `None` on a network that was running already.
    validators: Option<u16>,
    accounts: u32,
    delay_ms: Option<u64>,
    #[serde(flatten)]
    mix: Mix,
    /// The time to check one signature in a batch of 1,024.
    floor_us: f64,
    pub(crate) steps: Vec<Step>,
}

#[derive(Serialize)]
pub struct Step {
    pub fast_path: bool,
    /// `None` for "max".
    pub offered_per_second: Option<f64>,
    pub per_second: f64,
    #[serde(flatten)]
    pub all: Figures,
    /// Only if the step has more than one kind of transaction.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    by_kind: BTreeMap<&'static str, Figures>,
    refusals: usize,
    transaction_bytes: f64,
    /// `None` on a network that was running already.
    each_validator: Option<Cost>,
}

#[derive(Serialize)]
pub struct Figures {
    succeeded: usize,
    fast_share: f64,
    pub p50_ms: f64,
    pub p99_ms: f64,
}

impl Figures {
    fn of(Tally { succeeded, fast, mut latencies }: Tally) -> Self {
        latencies.sort_unstable();
        let [p50_ms, p99_ms] = [50, 99]
            .map(|percent| latencies[(latencies.len() * percent).div_ceil(100) - 1].as_secs_f64() * 1e3);
        Self { succeeded, fast_share: fast as f64 / succeeded as f64, p50_ms, p99_ms }
    }
}

/// What one validator spends on one transfer. The memory is the peak of a whole process.
#[derive(Serialize)]
struct Cost {
    cpu_us: f64,
    cpu_us_by_thread: BTreeMap<String, f64>,
    peak_memory_mb: u64,
    /// From peers and from clients. `None` unless the links are counted.
    received_bytes: Option<f64>,
}

impl Step {
    pub fn new(
        fast_path: bool,
        offered_per_second: Option<f64>,
        outcome: Outcome,
        usage: Option<Usage>,
        requests: &[Request],
    ) -> Self {
        let (transfers, is_mixed) = (outcome.all.succeeded as f64, outcome.by_kind.len() > 1);
        let by_kind = outcome.by_kind.into_iter().filter(|_| is_mixed);
        let sum = |bytes: fn(&Request) -> usize| {
            requests.iter().flat_map(Request::with_follow_up).map(bytes).sum::<usize>() as f64
        };
        let cost = |usage: Usage| {
            let each = |total: f64| total / transfers / usage.validators as f64;
            let micros = |time: Duration| each(time.as_secs_f64() * 1e6);
            let busy = usage.threads.iter().filter(|(_, time)| !time.is_zero());
            Cost {
                cpu_us: micros(usage.cpu),
                cpu_us_by_thread: busy.map(|(name, time)| (name.clone(), micros(*time))).collect(),
                peak_memory_mb: usage.peak_memory_bytes / 1_000_000,
                received_bytes: usage
                    .link_bytes
                    .map(|bytes| each(bytes as f64 + sum(|request| request.body.len()))),
            }
        };
        Self {
            fast_path,
            offered_per_second,
            per_second: transfers / outcome.took.as_secs_f64(),
            all: Figures::of(outcome.all),
            by_kind: by_kind.map(|(kind, tally)| (kind.name(), Figures::of(tally))).collect(),
            refusals: outcome.refusals,
            transaction_bytes: sum(|request| request.binary_bytes) / transfers,
            each_validator: usage.map(cost),
        }
    }
}

impl Report {
    pub(crate) fn new(args: &Args, floor: Duration, steps: Vec<Step>) -> Self {
        let validators = args.given.url.is_empty().then_some(args.own.validators);
        Self {
            validators,
            accounts: args.accounts,
            delay_ms: args.own.delay_ms,
            mix: args.mix,
            floor_us: floor.as_secs_f64() * 1e6,
            steps,
        }
    }

    /// The figures as a table for a terminal, with a row for each step.
    pub fn table(&self) -> String {
        let heads = [
            "fast path",
            "offered/s",
            "final/s",
            "fast",
            "refusals",
            "p50 ms",
            "p99 ms",
            "CPU µs",
            "× floor",
            "peak MB",
            "× bytes",
        ];
        let mut table = String::new();
        for row in
            std::iter::once(heads.map(str::to_owned)).chain(self.steps.iter().map(|step| self.row(step)))
        {
            let _ = writeln!(table, "{}", row.map(|cell| format!("{cell:>9}")).join(" "));
        }
        for (step, number) in self.steps.iter().zip(1..) {
            for (kind, Figures { fast_share, p50_ms, p99_ms, .. }) in &step.by_kind {
                let fast = 100.0 * fast_share;
                let _ = writeln!(
                    table,
                    "step {number}, {kind:>8}: {fast:.0}% fast, p50 {p50_ms:.2} ms, p99 {p99_ms:.2} ms"
                );
            }
        }
        let _ = write!(table, "\nThe floor is {:.1} µs. The balances hold.", self.floor_us);
        if let Some(cost) = self.steps.first().and_then(|step| step.each_validator.as_ref()) {
            let threads: Vec<_> =
                cost.cpu_us_by_thread.iter().map(|(name, micros)| format!("{name} {micros:.1}")).collect();
            let _ = write!(
                table,
                "\nCPU and bytes received are one validator's, for each transfer. By thread, in the first step: {}",
                threads.join(", ")
            );
        }
        table
    }

    fn row(&self, step: &Step) -> [String; 11] {
        let cost = |cell: &dyn Fn(&Cost) -> Option<String>| {
            step.each_validator.as_ref().and_then(cell).unwrap_or("-".to_owned())
        };
        [
            if step.fast_path { "on" } else { "off" }.to_owned(),
            step.offered_per_second.map_or("max".to_owned(), |rate| format!("{rate:.0}")),
            format!("{:.0}", step.per_second),
            format!("{:.0}%", 100.0 * step.all.fast_share),
            step.refusals.to_string(),
            format!("{:.2}", step.all.p50_ms),
            format!("{:.2}", step.all.p99_ms),
            cost(&|cost| Some(format!("{:.1}", cost.cpu_us))),
            cost(&|cost| Some(format!("{:.2}", cost.cpu_us / self.floor_us))),
            cost(&|cost| Some(cost.peak_memory_mb.to_string())),
            cost(&|cost| cost.received_bytes.map(|bytes| format!("{:.2}", bytes / step.transaction_bytes))),
        ]
    }
}
