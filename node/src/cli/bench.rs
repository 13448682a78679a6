//! `bench`: load through the public HTTP API, on a network of its own or on given nodes.

mod accounts;
mod cluster;
mod floor;
mod http;
mod links;
mod load;
mod plot;
mod report;
mod usage;
mod workload;

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use paxledger_ledger::limits::MAX_VALIDATORS;

use self::accounts::Accounts;
use self::cluster::Cluster;
use self::http::Nodes;
use self::load::Pace;
use self::report::{Report, Step};
use self::workload::{Mix, Workload};
use super::WrongCall;
use super::output::{print, print_json};

/// A warm-up is signed in parts, so that its size is not bound by memory.
const WARM_UP_PART: usize = 200_000;
/// At the rate `max`, about so many transfers are under way unless --connections says otherwise.
const TRANSFERS_IN_FLIGHT: usize = 8_192;
const MOST_CONNECTIONS: usize = 512;

#[derive(clap::Args)]
pub struct Args {
    /// The steps to run. A number is transfers a second, sent on time whatever became of the earlier ones.
    /// With "max", each connection sends again as soon as it has its answer. "50%" is half of the last "max"
    #[arg(long, value_name = "RATE,...", value_delimiter = ',', default_value = "max,25%,50%,75%")]
    rate: Vec<Rate>,
    /// How long a step with a set rate lasts
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
    /// How many transfers a "max" step sends
    #[arg(long, default_value_t = 200_000, value_parser = clap::value_parser!(u32).range(1..))]
    transfers: u32,
    /// Transfers to send first, unmeasured
    #[arg(long, value_name = "TRANSFERS", default_value_t = 0)]
    warm_up: usize,
    /// How many accounts pay each other
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(2..))]
    accounts: u32,
    /// How many requests may be under way [default: enough for the rate]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    connections: Option<u16>,
    #[command(flatten)]
    mix: Mix,
    /// Print JSON in place of a table
    #[arg(long)]
    json: bool,
    /// Draw latency against throughput in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    own: OwnNetwork,
    #[command(flatten)]
    given: GivenNodes,
}

#[derive(clap::Args)]
#[group(id = "own", multiple = true, conflicts_with = "url")]
#[command(next_help_heading = "On a network of its own")]
struct OwnNetwork {
    /// How many validators to start
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..=MAX_VALIDATORS as i64))]
    validators: u16,
    /// Delay each link by this much, one way, and count its bytes. 0 only counts
    #[arg(long, value_name = "MS")]
    delay_ms: Option<u64>,
    /// Kill the leader as the first step begins
    #[arg(long)]
    dead_leader: bool,
    /// Run each step again with the fast path unused, and blocks made as soon as there is work
    #[arg(long)]
    baseline: bool,
    /// Keep the validators to the first so many cores
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    cores: Option<u16>,
    /// Where to keep the nodes' data meanwhile. It should be a real disk
    #[arg(long, default_value = ".")]
    dir: PathBuf,
}

#[derive(clap::Args)]
#[command(next_help_heading = "On a running network, where the accounts and transfers stay for good")]
struct GivenNodes {
    /// The nodes to send to
    #[arg(long, value_name = "URL,...", value_delimiter = ',', requires_all = ["key", "asset"])]
    url: Vec<String>,
    /// A registrar that opens the accounts, and funds each with --funds
    #[arg(long, value_name = "FILE", requires = "url")]
    key: Option<PathBuf>,
    /// The asset to pay in. Each transfer is of one base unit
    #[arg(long, requires = "url")]
    asset: Option<String>,
    /// In base units. The accounts' keys follow from --key, so a later run uses them again
    #[arg(long, default_value_t = 100)]
    funds: u128,
    /// A bearer token that may submit
    #[arg(long, env = "PAXLEDGER_TOKEN", hide_env_values = true)]
    token: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Rate {
    Max,
    ShareOfMax(f64),
    PerSecond(f64),
}

impl FromStr for Rate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number =
            text.trim_end_matches('%').parse().ok().filter(|number: &f64| (0.01..1e8).contains(number));
        match number {
            _ if text == "max" => Ok(Self::Max),
            Some(percent) if text.ends_with('%') => Ok(Self::ShareOfMax(percent / 100.0)),
            Some(rate) => Ok(Self::PerSecond(rate)),
            None => Err("write a number above zero, a share such as 50%, or max"),
        }
    }
}

pub fn run(args: &Args) -> Result<()> {
    let first_relative = args.rate.iter().find(|rate| !matches!(rate, Rate::PerSecond(_)));
    ensure!(
        first_relative.is_none_or(|rate| *rate == Rate::Max),
        WrongCall("--rate: a share must come after max".into())
    );
    ensure!(
        !args.own.dead_leader || args.own.validators >= 4,
        WrongCall("--dead-leader needs four validators or more".into())
    );
    let floor_before = floor::measure();
    let mut steps = Vec::new();
    if let Some((key, asset)) = args.given.key.as_ref().zip(args.given.asset.as_ref()) {
        let nodes = Nodes::new(&args.given.url, args.given.token.clone());
        let accounts = Accounts::open(&nodes, key, args.accounts as usize, asset, args.given.funds)?;
        steps.extend(measure(args, nodes, accounts, None)?);
    } else {
        for fast_path in [true, false].into_iter().take(1 + usize::from(args.own.baseline)) {
            let keys = accounts::keys(&[0; 32], args.accounts as usize);
            let mut cluster = Cluster::start(&args.own, &keys, fast_path)?;
            let (nodes, accounts) = (Nodes::new(&cluster.urls(), None), cluster.accounts(keys));
            let measured =
                measure(args, nodes, accounts, Some(&mut cluster)).map_err(|cause| cluster.explain(cause))?;
            steps.extend(measured);
        }
    }
    let report = Report::new(args, floor_before.min(floor::measure()), steps);
    if let Some(path) = &args.svg {
        std::fs::write(path, plot::svg(&report.steps))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    if args.json { print_json(&report) } else { print(report.table()) }
}

fn measure(
    args: &Args,
    mut nodes: Nodes,
    accounts: Accounts,
    mut cluster: Option<&mut Cluster>,
) -> Result<Vec<Step>> {
    let mut workload = Workload::new(accounts, args.mix);
    let connections = |default: usize| args.connections.map_or(default, usize::from);
    let flat_out = Pace {
        gap: None,
        connections: connections((TRANSFERS_IN_FLIGHT / args.mix.request_size()).clamp(16, MOST_CONNECTIONS)),
    };
    for done in (0..args.warm_up).step_by(WARM_UP_PART) {
        tracing::info!(done, of = args.warm_up, "warming up");
        load::run(&nodes, &workload.sign(WARM_UP_PART.min(args.warm_up - done))?, flat_out)?;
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
            gap.map_or(flat_out, |gap| Pace { gap: Some(gap), connections: connections(MOST_CONNECTIONS) });
        let requests = workload.sign(count)?;
        if let Some(cluster) = cluster.as_mut().filter(|_| args.own.dead_leader && steps.is_empty()) {
            cluster.kill_leader()?;
            nodes = Nodes::new(&cluster.urls(), None);
        }
        let before = cluster.as_ref().map(|cluster| cluster.usage());
        let outcome = load::run(&nodes, &requests, pace)?;
        // The work for a transfer is not over until a block has stored it.
        workload.wait_for_blocks(&nodes)?;
        let usage = cluster.as_ref().zip(before).map(|(cluster, before)| cluster.usage().since(&before));
        let fast_path = cluster.as_ref().is_none_or(|cluster| cluster.fast_path);
        let step = Step::new(fast_path, offered, outcome, usage, &requests);
        max = if offered.is_none() { step.per_second } else { max };
        steps.push(step);
    }
    workload.accounts.check_balances(&nodes)?;
    Ok(steps)
}
