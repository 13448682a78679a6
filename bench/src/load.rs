//! Sending a step's requests, and timing the answers.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail, ensure};
use parking_lot::Mutex;
use paxledger_api::{ApiError, Path, ReceiptStatus};

use crate::host::Host;
use crate::http::{Connection, Nodes};
use crate::plan::Kind;
use crate::workload::Request;

const ROUTE: &str = "/v1/transactions?timeout_ms=10000";
/// What a node asks for with `Retry-After`.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_secs(1);
const GIVE_UP_AFTER: Duration = Duration::from_secs(300);
/// The time that the threads get to start before the first request is due.
const HEAD_START: Duration = Duration::from_millis(100);

/// It ends the step. Later requests may wait for the nonces of the one that failed, so their errors say nothing.
type FirstFailure = OnceLock<anyhow::Error>;

#[derive(Clone, Copy)]
pub struct Pace {
    /// Between the planned times of two requests. `None` sends each as soon as a connection is free.
    pub gap: Option<Duration>,
    pub connections: usize,
}

#[derive(Default)]
pub struct Outcome {
    pub all: Tally,
    pub by_kind: BTreeMap<Kind, Tally>,
    pub refusals: usize,
    pub took: Duration,
}

#[derive(Default)]
pub struct Tally {
    pub succeeded: usize,
    /// How many of those were final before a block held them.
    pub fast: usize,
    /// For each request, from its planned time until all in it were final.
    pub latencies: Vec<Duration>,
}

impl Tally {
    fn add(&mut self, answers: &[Answer], latency: Duration) {
        self.latencies.push(latency);
        self.succeeded += answers.len();
        self.fast += answers.iter().filter(|answer| answer.path != Some(Path::Classic)).count();
    }
}

/// All that is read of a receipt or a refusal.
#[derive(serde::Deserialize)]
struct Answer {
    status: Option<ReceiptStatus>,
    path: Option<Path>,
    reason: Option<String>,
    error: Option<ApiError>,
}

pub fn run(nodes: &Nodes, requests: &[Request], pace: Pace, host: &Host) -> Result<Outcome> {
    let (next, shared) = (AtomicUsize::new(0), Mutex::new(Outcome::default()));
    let failure = OnceLock::new();
    let bar = (host.progress_bar)("sending requests", Some(requests.len()));
    let started = Instant::now() + HEAD_START;
    let work = |worker: usize| -> Result<()> {
        let connection = nodes.connect();
        for (turn, number) in std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).enumerate() {
            let Some(request) = requests.get(number) else { break };
            let mut planned =
                pace.gap.map_or_else(|| started.max(Instant::now()), |gap| started + gap * number as u32);
            std::thread::sleep(planned.saturating_duration_since(Instant::now()));
            // With fewer connections than nodes, each one rotates over the nodes. Otherwise each keeps to one.
            let node = if pace.connections < nodes.count() { worker + turn } else { worker };
            for request in request.with_follow_up() {
                let (answers, refusals) = settle(&connection, node, request, &failure)?;
                let outcome = &mut *shared.lock();
                let latency = std::mem::replace(&mut planned, Instant::now()).elapsed();
                outcome.all.add(&answers, latency);
                outcome.by_kind.entry(request.kind).or_default().add(&answers, latency);
                outcome.refusals += refusals;
                outcome.took = started.elapsed();
            }
            bar.inc(1);
        }
        Ok(())
    };
    let fail = |cause: anyhow::Error| {
        next.store(requests.len(), Ordering::Relaxed);
        if failure.set(cause).is_ok() {
            tracing::warn!("a request has failed; waiting up to 10 s for those that are under way");
        }
    };
    std::thread::scope(|scope| {
        for worker in 0..pace.connections.min(requests.len()) {
            scope.spawn(move || work(worker).unwrap_or_else(fail));
        }
    });
    failure.into_inner().map_or(Ok(shared.into_inner()), Err)
}

/// Sends a request, and its conflicting transfers to the next node. Returns the receipt that succeeded for each
/// transfer, and how often the request had to be sent again.
fn settle(
    connection: &Connection<'_>,
    node: usize,
    request: &Request,
    failure: &FirstFailure,
) -> Result<(Vec<Answer>, usize)> {
    let (sent, rivals) = std::thread::scope(|scope| {
        let rivals = request
            .rivals
            .as_ref()
            .map(|(body, places)| (scope.spawn(|| send(connection, node + 1, body, failure)), places));
        (
            send(connection, node, &request.body, failure),
            rivals.map(|(thread, places)| (thread.join(), places)),
        )
    });
    let (mut answers, refusals) = sent?;
    ensure!(answers.len() == request.transfers, "a node has not answered for each transfer");
    let has_succeeded = |answer: &Answer| answer.status == Some(ReceiptStatus::Succeeded);
    if let Some((rivals, places)) = rivals {
        let (rivals, _) = rivals.map_err(|_| anyhow!("a thread of the benchmark panicked"))??;
        for (rival, place) in rivals.into_iter().zip(places).filter(|(rival, _)| has_succeeded(rival)) {
            ensure!(!has_succeeded(&answers[*place]), "both of two rivals have succeeded");
            answers[*place] = rival;
        }
    }
    match answers.iter().find(|answer| !has_succeeded(answer)) {
        Some(answer) => bail!(
            "a transfer has not succeeded: {:?} {}",
            answer.status,
            answer.reason.as_deref().unwrap_or_default()
        ),
        None => Ok((answers, refusals)),
    }
}

/// Sends the same bytes until all in them are final.
fn send(
    connection: &Connection<'_>,
    node: usize,
    body: &[u8],
    failure: &FirstFailure,
) -> Result<(Vec<Answer>, usize)> {
    let (started, mut refusals) = (Instant::now(), 0);
    loop {
        if let Some(answer) = connection.post(node, ROUTE, body)? {
            let answers: Vec<Answer> = serde_json::from_slice(&answer)?;
            // A nonce that is too far ahead is accepted once the sender's earlier transfers have run.
            let is_lasting = |error: &&ApiError| {
                error.reason == "pruned" || (!error.retryable && error.reason != "nonce_too_far_ahead")
            };
            if let Some(error) = answers.iter().filter_map(|answer| answer.error.as_ref()).find(is_lasting) {
                bail!("a transfer was refused: {error}");
            }
            if answers
                .iter()
                .all(|answer| answer.status.is_some_and(|status| status != ReceiptStatus::Pending))
            {
                return Ok((answers, refusals));
            }
        }
        ensure!(failure.get().is_none(), "another request has failed");
        ensure!(started.elapsed() < GIVE_UP_AFTER, "a request has had no outcome for {GIVE_UP_AFTER:?}");
        refusals += 1;
        std::thread::sleep(PAUSE_AFTER_REFUSAL);
    }
}
