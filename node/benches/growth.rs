//! What a ledger costs as it grows: real nodes, filled through the HTTP API, with fsync and every
//! signature check on. `docs/storage.md` has the figures.
#![expect(clippy::unwrap_used, reason = "a benchmark that fails has no figure to give")]

#[expect(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../tests/network/harness.rs"]
mod harness;
#[path = "growth/ledger.rs"]
mod ledger;
#[path = "growth/padding.rs"]
mod padding;
#[path = "growth/queries.rs"]
mod queries;
#[path = "growth/usage.rs"]
mod usage;

use std::fs;
use std::time::{Duration, Instant};

use clap::{Parser, ValueEnum};

use self::ledger::{Ledger, time_until};
use self::usage::{cpu_time, disk_bytes, memory_mb, open_files};

const GB: f64 = 1e9;
const REST: Duration = Duration::from_secs(3);
const SOAK_BASELINE_MINUTES: usize = 5;
/// Enough to close a range of blocks, and to move it to an archive file.
const STEPS_WHEN_PADDED: usize = 2;

#[derive(Parser)]
struct Args {
    #[arg(long, default_value_t = 1_000_000)]
    transactions: usize,
    /// In place of --transactions, fill until the data folder has this size
    #[arg(long, conflicts_with = "transactions")]
    gigabytes: Option<f64>,
    /// Measure starts and disk also when the data folder passes this size
    #[arg(long, default_value_t = 1.0)]
    baseline_gigabytes: f64,
    /// Transfers between two lines of the report
    #[arg(long, default_value_t = 1_000_000)]
    step: usize,
    /// Each has a name and three assets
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
    /// The ways in which a new observer catches up
    #[arg(long, value_delimiter = ',', default_value = "blocks,snapshot")]
    catch_up_by: Vec<Way>,
    /// Leave out the observer
    #[arg(long)]
    no_catching_up: bool,
    /// At the end, add sparse archive files of this size in all, and measure again
    #[arg(long, default_value_t = 0)]
    pad_archive_gigabytes: u64,
    /// At the end, add the index rows of so many synthetic transfers, and measure again. Each takes about 75 bytes of real disk
    #[arg(long, default_value_t = 0)]
    pad_index_transfers: u64,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Way {
    Blocks,
    Snapshot,
}

fn main() {
    let args = Args::parse();
    let validators = args.validators.unwrap_or(if args.soak_minutes.is_some() { 4 } else { 1 });
    println!("{validators} validators, {} accounts; memory is the most that any one holds", args.accounts);
    let mut ledger = Ledger::new(validators, args.accounts);
    start(&mut ledger, "first start, which reads the genesis file");
    if let Some(minutes) = args.soak_minutes {
        return soak(&mut ledger, minutes, args.rate);
    }
    let making_rate = fill(&mut ledger, &args);
    for way in args.catch_up_by.iter().filter(|_| !args.no_catching_up) {
        catch_up(&mut ledger, *way, making_rate);
    }
    let filling = ledger.sent;
    queries::measure(&mut ledger, filling);
    if args.pad_archive_gigabytes + args.pad_index_transfers > 0 {
        padding::pad(&mut ledger, args.pad_archive_gigabytes, args.pad_index_transfers);
        start(&mut ledger, "start after padding");
        (0..STEPS_WHEN_PADDED).for_each(|_| _ = step(&mut ledger, args.step));
        restart(&mut ledger);
        queries::measure(&mut ledger, filling);
    }
}

/// Returns the transfers a second of the fastest step.
fn fill(ledger: &mut Ledger, args: &Args) -> f64 {
    let (mut fastest, mut baseline) = (0.0, Some(args.baseline_gigabytes));
    loop {
        let count =
            if args.gigabytes.is_some() { args.step } else { args.step.min(args.transactions - ledger.sent) };
        fastest = step(ledger, count).max(fastest);
        let size = disk_bytes(&ledger.network.file("v0")) as f64 / GB;
        let is_full = args.gigabytes.map_or(ledger.sent == args.transactions, |wanted| size >= wanted);
        if is_full || baseline.take_if(|baseline| size >= *baseline).is_some() {
            restart(ledger);
            report_disk(ledger);
        }
        if is_full {
            return fastest;
        }
    }
}

/// Sends transfers as fast as the nodes take them, and returns how many that was a second.
fn step(ledger: &mut Ledger, count: usize) -> f64 {
    ledger.reset_peaks();
    let (started, cpu_before) = (Instant::now(), cpu_time(&ledger.network, 0));
    let watched = ledger.send(count, None);
    let (rate, peak) = (count as f64 / started.elapsed().as_secs_f64(), ledger.memory_mb("VmHWM"));
    std::thread::sleep(REST);
    println!(
        "{} transactions, {:.2} GB: {rate:.0} a second, {:.1?} of CPU each, peak {peak} MB, resting {} MB, \
         at most {} open files, longest pause {:.0?}",
        ledger.sent,
        disk_bytes(&ledger.network.file("v0")) as f64 / GB,
        (cpu_time(&ledger.network, 0) - cpu_before) / count as u32,
        ledger.memory_mb("VmRSS"),
        watched.most_open_files,
        watched.longest_pause,
    );
    rate
}

fn start(ledger: &mut Ledger, what: &str) {
    let took = ledger.start();
    let (network, peak) = (&ledger.network, memory_mb(&ledger.network, 0, "VmHWM"));
    std::thread::sleep(REST);
    let (resting, files) = (memory_mb(network, 0, "VmRSS"), open_files(network, 0));
    println!("{what}: ready in {took:.2?}, peak {peak} MB, resting {resting} MB, {files} open files");
}

fn restart(ledger: &mut Ledger) {
    ledger.network.kill(0);
    start(ledger, "start after kill -9");
    ledger.network.stop(0);
    start(ledger, "start after SIGTERM");
}

fn report_disk(Ledger { network, sent, .. }: &Ledger) {
    let bytes = |part: &str| disk_bytes(&network.file("v0").join(part));
    let [all, archive, sled, index, journal] =
        ["", "archive", "blocks", "index", "journal"].map(|part| bytes(part) / *sent as u64);
    println!(
        "disk: {all} bytes a transfer, of which archive files {archive}, sled {sled}, index {index}, \
         journal {journal}; the saved state is {} MB",
        (bytes("state") + bytes("state-deltas")) / 1_000_000
    );
}

fn catch_up(Ledger { network, validators, sent, .. }: &mut Ledger, way: Way, making_rate: f64) {
    let (late, height, started) = (*validators, network.height(0), Instant::now());
    let (name, flag) =
        if way == Way::Blocks { ("blocks", None) } else { ("snapshot", Some("--from-snapshot")) };
    network.spawn(late, network.command(late).args(["--listen", &network.peer_address(late)]).args(flag));
    let mut wait_for_height = |height| {
        time_until(started, network, late, |network| {
            network
                .try_get(late, "/v1/status")
                .is_some_and(|(_, status)| status["height"].as_u64() >= Some(height))
        })
    };
    let [serving, at_tip] = [0, height].map(&mut wait_for_height);
    let whole = time_until(started, network, late, |network| network.is_ready(late));
    let rate = *sent as f64 / whole.as_secs_f64();
    println!(
        "catching up by {name}: serving in {serving:.2?}, at the tip in {at_tip:.2?}, ready in {whole:.2?}, \
         {rate:.0} transfers a second, {:.1} times as fast as they were made, {:.1?} of CPU each, peak {} MB",
        rate / making_rate,
        cpu_time(network, late) / *sent as u32,
        memory_mb(network, late, "VmHWM"),
    );
    network.stop(late);
    let folder = network.file(&format!("v{late}"));
    println!("  and {} bytes of disk a transfer", disk_bytes(&folder) / *sent as u64);
    fs::remove_dir_all(folder).unwrap();
}

/// One reading would depend on the moment, so each minute's figure is its peak.
fn soak(ledger: &mut Ledger, minutes: usize, rate: usize) {
    let mut peaks = Vec::new();
    for minute in 1..=minutes {
        let started = Instant::now();
        ledger.reset_peaks();
        let pause = ledger.send(60 * rate, Some(rate)).longest_pause;
        let [peak, heap, mapped] = ["VmHWM", "RssAnon", "RssFile"].map(|field| ledger.memory_mb(field));
        let reached = (60 * rate) as f64 / started.elapsed().as_secs_f64();
        println!(
            "minute {minute}: {reached:.0} a second, peak {peak} MB, now {heap} MB of heap and {mapped} MB of files, \
             longest pause {pause:.0?}"
        );
        peaks.push(peak);
    }
    let span = SOAK_BASELINE_MINUTES.min(minutes);
    let [first, last] = [&peaks[..span], &peaks[minutes - span..]].map(|peaks| peaks.iter().max().unwrap());
    println!("peak in the first {span} minutes: {first} MB; in the last {span}: {last} MB");
    ledger.network.assert_same_chain(&(0..ledger.validators).collect::<Vec<_>>());
}
