//! `scripts/sim`: runs seeds, and prints a last line that is the same on any machine.

use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc;

use clap::Parser;
use paxledger_crypto::Hash;
use paxledger_sim::explore::{Rivals, explore};
use paxledger_sim::{Summary, run_seed};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// From this many runs on, every rule, rare path, action and failure must have been reached.
const LONG_RUN: u64 = 2_000;

/// Runs the replica among faults and Byzantine validators, one seed at a time.
#[derive(Parser)]
#[command(name = "scripts/sim")]
struct Args {
    /// The first seed
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// How many seeds to run
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    runs: u64,
    /// Print every event to stderr
    #[arg(long)]
    trace: bool,
    /// Run the remaining seeds after a failure, and list all that fail
    #[arg(long)]
    keep_going: bool,
    /// How many seeds to run at once [default: one for each core]
    #[arg(long)]
    threads: Option<std::num::NonZeroUsize>,
    /// In place of seeds, try every schedule of one height with two rival transfers
    #[arg(long, value_name = "RIVALS")]
    explore: Option<Rivals>,
}

fn main() -> ExitCode {
    let args = Args::parse();
    if let Some(rivals) = args.explore {
        let explored = explore(rivals);
        println!("{explored:?}");
        let has_met_each_case =
            explored.with_learned > 0 && explored.with_decided > 0 && explored.late_votes > 0;
        return if has_met_each_case { ExitCode::SUCCESS } else { ExitCode::FAILURE };
    }
    let Some(last) = args.seed.checked_add(args.runs - 1) else {
        eprintln!("error: the last seed would be past 2^64 - 1");
        return ExitCode::from(2);
    };
    let Some(total) = run_all(&args) else { return ExitCode::FAILURE };
    let cases = || total.rules.named().chain(total.coverage.named());
    cases().for_each(|(rule, count)| println!("{count:>14}  {rule}"));
    let unreached: Vec<_> = cases().filter(|(_, count)| *count == 0).map(|(rule, _)| rule).collect();
    if args.runs >= LONG_RUN && !unreached.is_empty() {
        println!("seeds {} to {last} never reached: {}", args.seed, unreached.join(", "));
        return ExitCode::FAILURE;
    }
    let Summary { blocks, final_receipts, crashes, events, digest, .. } = total;
    println!(
        "seeds {} to {last}: {} runs passed, {blocks} blocks, {final_receipts} final receipts, {crashes} crashes, {events} events, digest {digest:.16}",
        args.seed, args.runs,
    );
    ExitCode::SUCCESS
}

/// Adds the runs up in the order of their seeds, so that the threads do not show in the result. It prints each
/// failure, and gives `None` if there was one.
fn run_all(args: &Args) -> Option<Summary> {
    let cores = std::thread::available_parallelism().ok();
    let threads = if args.trace { 1 } else { args.threads.or(cores).map_or(1, usize::from) };
    let next = AtomicU64::new(0);
    std::thread::scope(|scope| {
        let (sender, results) = mpsc::channel();
        for _ in 0..threads {
            let (sender, next) = (sender.clone(), &next);
            scope.spawn(move || {
                for run in std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                    .take_while(|run| *run < args.runs)
                {
                    let result = std::panic::catch_unwind(|| run_seed(args.seed + run, args.trace));
                    if result.is_err() && !args.keep_going {
                        next.fetch_max(args.runs, Ordering::Relaxed);
                    }
                    let _ = sender.send((run, result));
                }
            });
        }
        drop(sender);
        let (mut total, mut early, mut done) = (Summary::default(), BTreeMap::new(), 0);
        let mut has_failed = false;
        for (run, result) in results {
            early.insert(run, result);
            while let Some(result) = early.remove(&done) {
                match result {
                    Ok(summary) => add(&mut total, &summary),
                    Err(panic) => {
                        let (seed, cause) = (args.seed + done, cause_of(&*panic));
                        println!("seed {seed} failed: {cause}");
                        println!("replay it with: scripts/sim --seed {seed} --runs 1 --trace");
                        has_failed = true;
                    }
                }
                if has_failed && !args.keep_going {
                    return None;
                }
                done += 1;
                if done % 1_000 == 0 && (done % 10_000 == 0 || std::io::stderr().is_terminal()) {
                    eprintln!("{done} of {} runs", args.runs);
                }
            }
        }
        (!has_failed).then_some(total)
    })
}

fn add(total: &mut Summary, run: &Summary) {
    total.blocks += run.blocks;
    total.final_receipts += run.final_receipts;
    total.crashes += run.crashes;
    total.events += run.events;
    total.digest = Hash::tagged("runs", &(total.digest, run.digest));
    total.rules.add(&run.rules);
    total.coverage.add(&run.coverage);
}

fn cause_of(panic: &dyn std::any::Any) -> String {
    let text =
        panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref::<&str>().copied());
    text.unwrap_or("a panic").to_owned()
}
