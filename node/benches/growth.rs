//! What a ledger costs as it grows: real nodes, filled through the HTTP API, with fsync and every
//! signature check on. `docs/storage.md` has the figures.
#![expect(clippy::unwrap_used, reason = "a benchmark that fails has no figure to give")]

#[expect(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../tests/network/harness.rs"]
mod harness;
#[path = "growth/queries.rs"]
mod queries;

use std::fs;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use clap::Parser;
use harness::{Network, key, public};
use paxledger_crypto::{Hash, SecretKey, Signer};
use paxledger_ledger::{Action, Intent, Leg, TransactionJson};
use serde_json::json;

const STEP: usize = 1_000_000;
const REQUEST_SIZE: usize = 500;
const CONNECTIONS: usize = 16;
const REST: Duration = Duration::from_secs(3);
const SOAK_BASELINE_MINUTES: usize = 5;
/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(3_600);

#[derive(Parser)]
struct Args {
    #[arg(long, default_value_t = STEP)]
    transactions: usize,
    #[arg(long, default_value_t = 100_000)]
    accounts: usize,
    /// [default: 1, or 4 for a soak]
    #[arg(long)]
    validators: Option<usize>,
    /// In place of filling, hold --rate for this long, and compare memory after five minutes and at the end
    #[arg(long)]
    soak_minutes: Option<usize>,
    /// Transfers a second
    #[arg(long, default_value_t = 2_000)]
    rate: usize,
    /// Leave out the observer, which takes as long as the filling
    #[arg(long)]
    no_catching_up: bool,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

struct Ledger {
    network: Network,
    validators: usize,
    accounts: Vec<SecretKey>,
}

fn main() {
    let args = Args::parse();
    let validators = args.validators.unwrap_or(if args.soak_minutes.is_some() { 4 } else { 1 });
    let accounts: Vec<_> =
        (0..args.accounts).map(|n| SecretKey::from_seed(key(&format!("a{n}")).as_bytes())).collect();
    let network = Network::running(validators, |genesis| {
        let account =
            |key: &SecretKey| json!({ "key": key.public_key(), "balances": { "USD": "1000000.00" } });
        genesis["accounts"] = accounts.iter().map(account).collect();
        genesis["observers"] = json!([{ "name": "late", "key": public(&format!("v{validators}")) }]);
    });
    println!("{validators} validators, {} accounts; memory is the most that any one holds", args.accounts);
    let mut ledger = Ledger { network, validators, accounts };
    println!("at the start: peak {} MB, resting {} MB", ledger.memory_mb("VmHWM"), ledger.resting_mb());
    match args.soak_minutes {
        Some(minutes) => soak(&ledger, minutes, args.rate),
        None => {
            let making_rate = fill(&ledger, args.transactions);
            restart(&mut ledger, args.transactions);
            if !args.no_catching_up {
                catch_up(&mut ledger, args.transactions, making_rate);
            }
            queries::measure(&ledger, args.transactions);
        }
    }
}

/// Returns the transfers a second of the fastest step.
fn fill(ledger: &Ledger, transactions: usize) -> f64 {
    let mut fastest = 0.0;
    for first in (0..transactions).step_by(STEP) {
        let (end, started) = (transactions.min(first + STEP), Instant::now());
        ledger.reset_peaks();
        let cpu_before = cpu_time(&ledger.network, 0);
        ledger.send(first..end, None);
        let rate = (end - first) as f64 / started.elapsed().as_secs_f64();
        fastest = rate.max(fastest);
        let peak = ledger.memory_mb("VmHWM");
        let resting = ledger.resting_mb();
        let cpu = (cpu_time(&ledger.network, 0) - cpu_before) / (end - first) as u32;
        println!(
            "{end} transactions: {rate:.0} a second, {cpu:.1?} of CPU each, peak {peak} MB, resting {resting} MB"
        );
    }
    fastest
}

fn restart(Ledger { network, .. }: &mut Ledger, transactions: usize) {
    let start = |network: &mut Network, after: &str| {
        let started = Instant::now();
        network.spawn(0, &mut network.command(0));
        let took = time_until(started, || network.is_ready(0));
        println!("start after {after}: ready in {took:.2?}, peak {} MB", memory_mb(network, 0, "VmHWM"));
    };
    network.kill(0);
    start(network, "kill -9");
    network.stop(0);
    let each = |part: &str| disk_bytes(&network.file("v0").join(part)) / transactions as u64;
    let [all, blocks, index, journal] = ["", "blocks", "index", "journal"].map(each);
    println!("disk: {all} bytes a transfer, of which blocks {blocks}, index {index}, journal {journal}");
    start(network, "SIGTERM");
}

fn catch_up(Ledger { network, validators, .. }: &mut Ledger, transactions: usize, making_rate: f64) {
    let (late, height) = (*validators, network.status(0)["height"].as_u64());
    for (way, flags) in [("blocks", &[][..]), ("snapshot", &["--from-snapshot"])] {
        let started = Instant::now();
        network
            .spawn(late, network.command(late).args(["--listen", &network.peer_address(late)]).args(flags));
        network.wait_until_serving(late);
        let at_tip = time_until(started, || network.status(late)["height"].as_u64() >= height);
        let whole = time_until(started, || network.is_ready(late));
        let rate = transactions as f64 / whole.as_secs_f64();
        println!(
            "catching up by {way}: at the tip in {at_tip:.2?}, ready in {whole:.2?}, {rate:.0} transfers a second, \
             {:.1} times as fast as they were made, peak {} MB",
            rate / making_rate,
            memory_mb(network, late, "VmHWM"),
        );
        network.stop(late);
        let folder = network.file(&format!("v{late}"));
        println!("  and {} bytes of disk a transfer", disk_bytes(&folder) / transactions as u64);
        fs::remove_dir_all(folder).unwrap();
    }
}

/// One reading would depend on the moment, so each minute's figure is its peak.
fn soak(ledger: &Ledger, minutes: usize, rate: usize) {
    let mut peaks = Vec::new();
    for minute in 0..minutes {
        let started = Instant::now();
        ledger.reset_peaks();
        ledger.send(minute * 60 * rate..(minute + 1) * 60 * rate, Some(rate));
        peaks.push(ledger.memory_mb("VmHWM"));
        let reached = (60 * rate) as f64 / started.elapsed().as_secs_f64();
        println!("minute {}: {reached:.0} a second, peak {} MB", minute + 1, peaks[minute]);
    }
    let span = SOAK_BASELINE_MINUTES.min(minutes);
    let [first, last] = [&peaks[..span], &peaks[minutes - span..]].map(|peaks| peaks.iter().max().unwrap());
    println!("peak in the first {span} minutes: {first} MB; in the last {span}: {last} MB");
    ledger.network.assert_same_chain(&(0..ledger.validators).collect::<Vec<_>>());
}

/// All that is read of a receipt, so that the client leaves the cores to the nodes.
#[derive(serde::Deserialize)]
struct Receipt<'a> {
    status: &'a str,
}

impl Ledger {
    /// Returns once each has succeeded. With no `rate`, it sends as fast as the nodes answer.
    fn send(&self, numbers: Range<usize>, rate: Option<usize>) {
        let genesis: Hash = self.network.genesis_hash.parse().unwrap();
        let (next, started) = (AtomicUsize::new(numbers.start), Instant::now());
        let client = |connection: usize| {
            let firsts = std::iter::repeat_with(|| next.fetch_add(REQUEST_SIZE, Ordering::Relaxed));
            for first in firsts.take_while(|first| *first < numbers.end) {
                let part = first..numbers.end.min(first + REQUEST_SIZE);
                let transfers: Vec<_> = part.clone().map(|number| self.transfer(number, &genesis)).collect();
                let due = rate.map_or(0.0, |rate| (part.end - numbers.start) as f64 / rate as f64);
                std::thread::sleep(Duration::from_secs_f64(due).saturating_sub(started.elapsed()));
                let (node, body) = (connection % self.validators, serde_json::to_string(&transfers).unwrap());
                let (_, answer) = self.network.post_bytes(node, "/v1/transactions?timeout_ms=60000", &body);
                let receipts: Vec<Receipt> = serde_json::from_slice(&answer).unwrap();
                assert_eq!(
                    receipts.iter().filter(|receipt| receipt.status == "succeeded").count(),
                    part.len()
                );
            }
        };
        std::thread::scope(|scope| {
            (0..CONNECTIONS).for_each(|connection| _ = scope.spawn(move || client(connection)))
        });
    }

    fn transfer(&self, number: usize, genesis: &Hash) -> TransactionJson {
        let count = self.accounts.len();
        let (from, to) = (&self.accounts[number % count], &self.accounts[(number * 7_919 + 1) % count]);
        let legs = vec![Leg { to: to.public_key(), asset: "USD".into(), amount: 1 }];
        let intent = Intent {
            sender: from.public_key(),
            nonce: (number / count) as u64,
            expires_at: 0,
            memo: String::new(),
            action: Action::Transfer(legs),
        };
        (&intent.sign(genesis, from).unwrap()).into()
    }

    fn memory_mb(&self, field: &str) -> u64 {
        (0..self.validators).map(|node| memory_mb(&self.network, node, field)).max().unwrap()
    }

    fn resting_mb(&self) -> u64 {
        std::thread::sleep(REST);
        self.memory_mb("VmRSS")
    }

    fn reset_peaks(&self) {
        for node in 0..self.validators {
            fs::write(format!("/proc/{}/clear_refs", self.network.process(node).id()), "5").unwrap();
        }
    }
}

fn memory_mb(network: &Network, node: usize, field: &str) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", network.process(node).id())).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() * 1_024 / 1_000_000
}

/// As `du` counts them.
fn disk_bytes(path: &Path) -> u64 {
    let within = fs::read_dir(path).into_iter().flatten().map(|entry| disk_bytes(&entry.unwrap().path()));
    fs::metadata(path).unwrap().blocks() * 512 + within.sum::<u64>()
}

fn time_until(started: Instant, mut holds: impl FnMut() -> bool) -> Duration {
    while !holds() {
        assert!(started.elapsed() < PATIENCE);
        std::thread::sleep(Duration::from_millis(10));
    }
    started.elapsed()
}

/// Of all a node's threads. Linux counts it in ticks of 10 ms.
fn cpu_time(network: &Network, node: usize) -> Duration {
    let stat = fs::read_to_string(format!("/proc/{}/stat", network.process(node).id())).unwrap();
    let ticks = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
    ticks.map(|ticks| Duration::from_millis(10 * ticks.parse::<u64>().unwrap())).sum()
}
