//! Four validator processes and this client on one machine, through the public HTTP API, with
//! fsync and every signature check on. `docs/performance.md` has the figures.
#![expect(clippy::unwrap_used, reason = "a benchmark that fails has no figure to give")]

#[expect(dead_code, reason = "the tests use the rest")]
#[path = "../tests/network/harness.rs"]
mod harness;

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use clap::Parser;
use harness::{Network, public, transfer};
use paxledger_crypto::{Hash, SecretKey, SignatureBatch, SignatureSink, Signer};
use serde_json::json;

const VALIDATORS: usize = 4;
const REQUEST_SIZE: usize = 500;
const CONNECTIONS: usize = 16;
/// How many times the peak is offered.
const OVERLOAD: f64 = 3.0;
/// Enough that requests go out on time while many others wait.
const OVERLOAD_CONNECTIONS: usize = 1_024;
const IDLE: Duration = Duration::from_secs(10);

#[derive(Parser)]
struct Args {
    #[arg(long, default_value_t = 100_000)]
    accounts: usize,
    #[arg(long, default_value_t = 3_000)]
    one_at_a_time: usize,
    /// In requests of 500 transfers
    #[arg(long, default_value_t = 800)]
    requests_under_load: usize,
    #[arg(long, default_value_t = 30)]
    overload_seconds: u64,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() {
    let args = Args::parse();
    let (accounts, overload_time) = (args.accounts, Duration::from_secs(args.overload_seconds));
    let count = args.one_at_a_time + args.requests_under_load * REQUEST_SIZE;
    let account = |n: usize| json!({ "key": public(&format!("a{n}")), "balances": { "USD": "1000.00" } });
    let network =
        Network::running(VALIDATORS, |genesis| genesis["accounts"] = (0..accounts).map(account).collect());
    let signed = |n: usize| {
        let (from, to) = (format!("a{}", n % accounts), format!("a{}", (n * 7_919 + 1) % accounts));
        network.sign(&transfer(&from, (n / accounts) as u64, &to, 1)).to_string()
    };
    eprintln!("signing {count} transfers");
    let transfers: Vec<String> = (0..count).map(signed).collect();
    let (singles, rest) = transfers.split_at(args.one_at_a_time);
    println!("one signature in a batch of 1,024: {:.1?}", signature_cost());
    one_at_a_time(&network, singles);
    let peak = under_load(&network, rest);
    let offered = (OVERLOAD * peak * overload_time.as_secs_f64()) as usize;
    eprintln!("signing {offered} more");
    let request = |first: usize| {
        format!("[{}]", (first..first + REQUEST_SIZE).map(signed).collect::<Vec<_>>().join(","))
    };
    let requests: Vec<_> =
        (transfers.len()..).step_by(REQUEST_SIZE).take(offered / REQUEST_SIZE).map(request).collect();
    overloaded(&network, &requests, peak, overload_time);
    assert!(
        (0..VALIDATORS).all(|node| !network.log(node).contains("throttling")),
        "a correct peer was throttled"
    );
    network.assert_same_chain(&(0..VALIDATORS).collect::<Vec<_>>());

    std::thread::sleep(Duration::from_secs(3));
    let before = cpu_time(&network);
    std::thread::sleep(IDLE);
    println!(
        "idle: {:.2}% of a core for each validator",
        100.0 * (cpu_time(&network) - before).div_duration_f64(IDLE)
    );
}

/// A yardstick for the machine, whose speed may vary from run to run.
fn signature_cost() -> Duration {
    let keys: Vec<_> = (0..1_024u32).map(|n| SecretKey::from_seed(&Hash::of(&n.to_le_bytes()).0)).collect();
    let signed: Vec<_> = keys.iter().map(|key| (key.public_key(), key.sign(&[0; 160]))).collect();
    let started = Instant::now();
    for _ in 0..100 {
        let mut batch = SignatureBatch::default();
        signed.iter().for_each(|(key, signature)| batch.add(key, &[0; 160], signature));
        assert!(batch.all_valid());
    }
    started.elapsed() / (100 * 1_024)
}

/// All that is read of a receipt, so that the client leaves the cores to the validators.
#[derive(serde::Deserialize)]
struct Receipt<'a> {
    /// Empty for a refusal.
    #[serde(default)]
    status: &'a str,
    path: Option<&'a str>,
}

fn one_at_a_time(network: &Network, transfers: &[String]) {
    let mut fast = 0;
    let send = |(n, transfer): (usize, &String)| {
        let sent = Instant::now();
        let (_, receipt) = network.post(n % VALIDATORS, "/v1/transactions", transfer);
        assert_eq!(receipt["status"], "succeeded");
        fast += usize::from(receipt["path"] == "fast");
        sent.elapsed()
    };
    let latencies = percentiles(transfers.iter().enumerate().map(send).collect());
    println!("one at a time: {} transfers, {fast} fast, {latencies}", transfers.len());
}

/// Returns the transfers a second.
fn under_load(network: &Network, transfers: &[String]) -> f64 {
    let requests: Vec<String> =
        transfers.chunks(REQUEST_SIZE).map(|part| format!("[{}]", part.join(","))).collect();
    let (next, fast) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let client = |connection: usize| {
        let send = |request: &String| {
            let sent = Instant::now();
            let (_, body) =
                network.post_bytes(connection % VALIDATORS, "/v1/transactions?timeout_ms=60000", request);
            let receipts: Vec<Receipt> = serde_json::from_slice(&body).unwrap();
            assert_eq!(receipts.iter().filter(|receipt| receipt.status == "succeeded").count(), REQUEST_SIZE);
            fast.fetch_add(
                receipts.iter().filter(|receipt| receipt.path == Some("fast")).count(),
                Ordering::Relaxed,
            );
            sent.elapsed()
        };
        std::iter::from_fn(|| requests.get(next.fetch_add(1, Ordering::Relaxed)))
            .map(send)
            .collect::<Vec<_>>()
    };
    let (started, cpu_before) = (Instant::now(), cpu_time(network));
    let latencies = std::thread::scope(|scope| {
        let clients: Vec<_> =
            (0..CONNECTIONS).map(|connection| scope.spawn(move || client(connection))).collect();
        clients.into_iter().flat_map(|client| client.join().unwrap()).collect()
    });
    let rate = transfers.len() as f64 / started.elapsed().as_secs_f64();
    let cpu = (cpu_time(network) - cpu_before) / transfers.len() as u32;
    println!(
        "under load: {} transfers, {} fast, {rate:.0} a second, {cpu:.1?} of each validator's CPU for each, {} for a request",
        transfers.len(),
        fast.into_inner(),
        percentiles(latencies),
    );
    rate
}

/// Requests come due at a fixed rate, whatever became of those before. A refused one takes the
/// next turn, since its senders' later nonces would only wait behind it.
fn overloaded(network: &Network, requests: &[String], peak: f64, overload_time: Duration) {
    let gap = Duration::from_secs_f64(REQUEST_SIZE as f64 / (OVERLOAD * peak));
    let unsent: Mutex<BTreeSet<usize>> = Mutex::new((0..requests.len()).collect());
    let [turns, furthest, offered, refused] = [0; 4].map(AtomicUsize::new);
    let (first_height, started) = (height(network), Instant::now());
    // `None` if any of it was refused.
    let send = |node: usize, place: usize| {
        let sent = Instant::now();
        let (code, body) = network.post_bytes(node, "/v1/transactions?timeout_ms=100000", &requests[place]);
        let receipts: Vec<Receipt> =
            if code == 503 { Vec::new() } else { serde_json::from_slice(&body).unwrap() };
        let count = |status: &str| receipts.iter().filter(|receipt| receipt.status == status).count();
        assert_eq!(count("succeeded") + count(""), receipts.len(), "what is admitted completes");
        (count("succeeded") == REQUEST_SIZE).then(|| sent.elapsed())
    };
    let client = || {
        let mut latencies = Vec::new();
        loop {
            let turn = turns.fetch_add(1, Ordering::Relaxed);
            std::thread::sleep((gap * turn as u32).min(overload_time).saturating_sub(started.elapsed()));
            let is_on = started.elapsed() < overload_time;
            let mut queue = unsent.lock().unwrap();
            // After the end, only the gaps that refusals have left are filled.
            let next =
                queue.first().copied().filter(|place| is_on || *place <= furthest.load(Ordering::Relaxed));
            let Some(place) = next.and_then(|_| queue.pop_first()) else { return latencies };
            furthest.fetch_max(place, Ordering::Relaxed);
            drop(queue);
            let latency = send(turn % VALIDATORS, place);
            offered.fetch_add(usize::from(is_on), Ordering::Relaxed);
            refused.fetch_add(usize::from(is_on && latency.is_none()), Ordering::Relaxed);
            match latency {
                Some(latency) => latencies.push(latency),
                None => {
                    unsent.lock().unwrap().insert(place);
                    std::thread::sleep(if is_on { Duration::ZERO } else { Duration::from_secs(1) });
                }
            }
        }
    };
    let (last_height, took, latencies) = std::thread::scope(|scope| {
        let clients: Vec<_> = (0..OVERLOAD_CONNECTIONS).map(|_| scope.spawn(client)).collect();
        std::thread::sleep(overload_time.saturating_sub(started.elapsed()));
        (
            height(network),
            started.elapsed(),
            clients.into_iter().flat_map(|client| client.join().unwrap()).collect(),
        )
    });
    let size = |height: u64| {
        network.get(0, &format!("/v1/blocks/{height}")).1["transaction_count"].as_u64().unwrap()
    };
    let rate = (first_height + 1..=last_height).map(size).sum::<u64>() as f64 / took.as_secs_f64();
    let offered = offered.into_inner();
    println!(
        "overloaded: {:.1} times the peak offered, {} of {offered} requests refused, {rate:.0} a second in blocks, \
         {:.0}% of the peak, {} for an admitted request, view {}",
        (offered * REQUEST_SIZE) as f64 / overload_time.as_secs_f64() / peak,
        refused.into_inner(),
        100.0 * rate / peak,
        percentiles(latencies),
        network.status(0)["view"],
    );
}

fn height(network: &Network) -> u64 {
    network.status(0)["height"].as_u64().unwrap()
}

fn percentiles(mut latencies: Vec<Duration>) -> String {
    latencies.sort_unstable();
    let at = |percent: usize| latencies[(latencies.len() - 1) * percent / 100];
    format!("p50 {:.2?}, p99 {:.2?}", at(50), at(99))
}

/// The mean over the validators.
fn cpu_time(network: &Network) -> Duration {
    (0..VALIDATORS).map(|node| network.cpu_time(node)).sum::<Duration>() / VALIDATORS as u32
}
