//! The metrics that the node's threads keep as they work. `exposition.rs` adds those that are read off its state.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use paxledger_api::Path;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

const BUCKETS_SECONDS: [f64; 15] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0];

type Label = [(&'static str, &'static str); 1];
type Timers = Family<Label, Histogram, fn() -> Histogram>;

pub struct Metrics {
    paths: [PathMetrics; 3],
    transactions: Family<Label, Counter>,
    finality: Timers,
    pub journal_sync: DiskTimer,
    pub block_store: DiskTimer,
    pub state_save: DiskTimer,
    pub dropped_messages: Counter,
    pub queues: Queues,
    queue_lengths: Family<Label, Gauge>,
    requests: Timers,
    responses: Family<[(&'static str, u16); 1], Counter>,
}

pub struct PathMetrics {
    pub transactions: Counter,
    pub finality: Histogram,
}

pub struct Queues {
    pub driver: Gauge,
    pub network: Gauge,
    pub archiver: Gauge,
    pub unchecked: Gauge,
}

fn timer() -> Histogram {
    Histogram::new(BUCKETS_SECONDS)
}

impl Default for Metrics {
    fn default() -> Self {
        let (transactions, queue_lengths) =
            (Family::<Label, Counter>::default(), Family::<Label, Gauge>::default());
        let finality = Timers::new_with_constructor(timer);
        let path = |name| PathMetrics {
            transactions: transactions.get_or_create_owned(&[("path", name)]),
            finality: finality.get_or_create_owned(&[("path", name)]),
        };
        let queue = |name| queue_lengths.get_or_create_owned(&[("queue", name)]);
        Self {
            paths: ["fast", "classic", "universal"].map(path),
            queues: Queues {
                driver: queue("driver"),
                network: queue("network"),
                archiver: queue("archiver"),
                unchecked: queue("unchecked"),
            },
            transactions,
            finality,
            queue_lengths,
            journal_sync: DiskTimer::default(),
            block_store: DiskTimer::default(),
            state_save: DiskTimer::default(),
            dropped_messages: Counter::default(),
            requests: Timers::new_with_constructor(timer),
            responses: Family::default(),
        }
    }
}

impl Metrics {
    pub fn of(&self, path: Path) -> &PathMetrics {
        match path {
            Path::Fast => &self.paths[0],
            Path::Classic => &self.paths[1],
            _ => &self.paths[2],
        }
    }

    pub fn note_request(&self, route: &'static str, status: u16, took: Duration) {
        self.requests.get_or_create(&[("route", route)]).observe(took.as_secs_f64());
        self.responses.get_or_create(&[("status", status)]).inc();
    }

    pub fn register(&self, registry: &mut Registry) {
        registry.register(
            "transactions",
            "Transactions that have succeeded or failed, by path",
            self.transactions.clone(),
        );
        registry.register(
            "finality_seconds",
            "From first holding a transaction until it is final, by path",
            self.finality.clone(),
        );
        registry.register(
            "journal_sync_seconds",
            "Writing and syncing the journal",
            self.journal_sync.durations.clone(),
        );
        registry.register(
            "block_store_seconds",
            "Storing and indexing one block",
            self.block_store.durations.clone(),
        );
        registry.register(
            "state_save_seconds",
            "Syncing the stored blocks and saving the state",
            self.state_save.durations.clone(),
        );
        registry.register(
            "dropped_messages",
            "Messages to peers that found their queue full",
            self.dropped_messages.clone(),
        );
        registry.register(
            "queue_length",
            "What waits for each of the node's threads",
            self.queue_lengths.clone(),
        );
        registry.register(
            "http_request_seconds",
            "From a request's head to its answer's, waits included",
            self.requests.clone(),
        );
        registry.register("http_responses", "Answers, by status", self.responses.clone());
    }
}

/// Times one thread's work on the disk, and shows when that work does not return.
pub struct DiskTimer {
    durations: Histogram,
    began: Mutex<Option<Instant>>,
}

impl Default for DiskTimer {
    fn default() -> Self {
        Self { durations: timer(), began: Mutex::default() }
    }
}

impl DiskTimer {
    /// How long the work under way has taken, if there is any.
    pub fn running_for(&self) -> Option<Duration> {
        self.began.lock().map(|began| began.elapsed())
    }
}

/// Runs `work`, and notes how long it took.
pub fn timed<T>(timer: &DiskTimer, work: impl FnOnce() -> T) -> T {
    let began = Instant::now();
    *timer.began.lock() = Some(began);
    let result = work();
    *timer.began.lock() = None;
    timer.durations.observe(began.elapsed().as_secs_f64());
    result
}
