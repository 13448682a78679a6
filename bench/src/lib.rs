//! The load generator behind `paxledger bench`. It sends transfers through the public HTTP API, to a network
//! that it starts itself or to given nodes, and measures throughput, latency and cost.
//! `docs/performance.md` has the method.
//!
//! **This crate's Rust items are for the `paxledger` binary alone, and may change in any release.** The
//! command's flags and its JSON are the stable interface.

#![warn(missing_docs)]

mod accounts;
mod args;
mod cluster;
mod disturber;
mod floor;
mod host;
mod http;
mod links;
mod load;
mod plan;
mod plot;
mod report;
mod usage;
mod workload;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};

use crate::accounts::Accounts;
pub use crate::args::Args;
use crate::args::Rate;
use crate::cluster::Cluster;
pub use crate::host::Host;
use crate::http::Nodes;
use crate::load::Pace;
pub use crate::report::Report;
use crate::report::Step;
use crate::workload::Workload;

/// A warm-up is signed this many transfers at a time, so that a long one fits in memory.
const WARM_UP_PART: usize = 200_000;
/// At the rate `max`, about this many transfers are in flight, unless --connections is given.
const TRANSFERS_IN_FLIGHT: usize = 8_192;
const MAX_CONNECTIONS: usize = 512;

/// Runs every step, checks the balances, and writes the plot if `--svg` asks for one.
///
/// Without `--url` it starts validators by running the current executable, which must be `paxledger`.
pub fn run(args: &Args, host: &Host) -> Result<Report> {
    let floor_before = floor::measure();
    let mut steps = Vec::new();
    if let Some((key, asset)) = args.given.key.as_ref().zip(args.given.asset.as_ref()) {
        let nodes = Nodes::new(&args.given.url, args.given.token.clone());
        let funder = (host.read_key)(key)?;
        let accounts = Accounts::open(&nodes, &funder, args.accounts as usize, asset, args.given.funds)?;
        steps.extend(measure(args, host, nodes, accounts, None)?);
    } else {
        for fast_path in [true, false].into_iter().take(1 + usize::from(args.own.baseline)) {
            let keys = accounts::keys(&[0; 32], args.accounts as usize);
            let mut cluster = Cluster::start(&args.own, &keys, fast_path, host)?;
            let (nodes, accounts) = (Nodes::new(&cluster.urls(), None), cluster.accounts(keys));
            let measured = measure(args, host, nodes, accounts, Some(&mut cluster))
                .map_err(|cause| cluster.explain(cause))?;
            steps.extend(measured);
        }
    }
    let report = Report::new(args, floor_before.min(floor::measure()), steps);
    if let Some(path) = &args.svg {
        std::fs::write(path, plot::svg(&report.steps))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(report)
}

/// Runs the warm-up and the steps against one network.
fn measure(
    args: &Args,
    host: &Host,
    mut nodes: Nodes,
    accounts: Accounts,
    mut cluster: Option<&mut Cluster>,
) -> Result<Vec<Step>> {
    let mut workload = Workload::new(accounts, args.mix)?;
    let connections = |default: usize| args.connections.map_or(default, usize::from);
    let flat_out = Pace {
        gap: None,
        connections: connections((TRANSFERS_IN_FLIGHT / args.mix.request_size()).clamp(16, MAX_CONNECTIONS)),
    };
    for done in (0..args.warm_up).step_by(WARM_UP_PART) {
        tracing::info!(done, of = args.warm_up, "warming up");
        load::run(&nodes, &workload.sign(WARM_UP_PART.min(args.warm_up - done))?, flat_out, host)?;
    }
    let (mut steps, mut max) = (Vec::new(), 0.0);
    for rate in &args.rate {
        let offered = match *rate {
            Rate::Max => None,
            Rate::ShareOfMax(share) => Some(share * max),
            Rate::PerSecond(rate) => Some(rate),
        };
        let count =
            offered.map_or(args.transfers as usize, |rate| (rate * f64::from(args.seconds)).ceil() as usize);
        let gap = offered.map(|rate| Duration::from_secs_f64(args.mix.request_size() as f64 / rate));
        let pace =
            gap.map_or(flat_out, |gap| Pace { gap: Some(gap), connections: connections(MAX_CONNECTIONS) });
        let requests = workload.sign(count)?;
        if let Some(cluster) = cluster.as_mut().filter(|_| args.own.dead_leader && steps.is_empty()) {
            cluster.kill_leader()?;
            nodes = Nodes::new(&cluster.urls(), None);
        }
        let before = cluster.as_ref().map(|cluster| cluster.usage());
        let outcome =
            disturbed(args, &nodes, workload.accounts(), || load::run(&nodes, &requests, pace, host))?;
        // The work for a transfer is not over until a block has stored it.
        workload.wait_for_blocks(&nodes)?;
        let usage = cluster.as_ref().zip(before).map(|(cluster, before)| cluster.usage().since(&before));
        let fast_path = cluster.as_ref().is_none_or(|cluster| cluster.fast_path);
        let step = Step::new(fast_path, offered, outcome, usage, &requests);
        max = if offered.is_none() { step.per_second } else { max };
        steps.push(step);
    }
    workload.accounts().check_balances(&nodes)?;
    Ok(steps)
}

/// Runs `load`, beside the disturbing account if `--disturb` asks for one.
fn disturbed<T>(
    args: &Args,
    nodes: &Nodes,
    accounts: &mut Accounts,
    load: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let Some(how) = args.mix.disturb else { return load() };
    let is_over = AtomicBool::new(false);
    let (outcome, used) = std::thread::scope(|scope| {
        let disturber = scope.spawn(|| disturber::run(how, nodes, accounts, &is_over));
        let outcome = load();
        is_over.store(true, Ordering::Relaxed);
        (outcome, disturber.join())
    });
    let (outcome, last) = (outcome?, accounts.states.len() - 1);
    accounts.states[last].next_nonce += used.map_err(|_| anyhow!("a thread of the benchmark panicked"))??;
    Ok(outcome)
}
