//! The flags of `paxledger bench`.

use std::path::PathBuf;
use std::str::FromStr;

use paxledger_ledger::NEWEST_RULES;
use paxledger_ledger::limits::MAX_VALIDATORS;

/// The flags of `paxledger bench`.
#[derive(clap::Args)]
pub struct Args {
    /// The steps to run, by rate. A number is transfers a second, sent on schedule even if earlier ones are unanswered.
    /// With "max", each connection sends again as soon as it has its answer. "50%" is half of what the last "max" reached
    #[arg(long, value_name = "RATE,...", value_delimiter = ',', default_value = "max,25%,50%,75%")]
    pub(crate) rate: Vec<Rate>,
    /// How long a step with a set rate lasts
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    pub(crate) seconds: u32,
    /// How many transfers a "max" step sends
    #[arg(long, default_value_t = 200_000, value_parser = clap::value_parser!(u32).range(1..))]
    pub(crate) transfers: u32,
    /// Transfers to send first, unmeasured
    #[arg(long, value_name = "TRANSFERS", default_value_t = 0)]
    pub(crate) warm_up: usize,
    /// How many accounts pay each other
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(2..))]
    pub(crate) accounts: u32,
    /// How many requests may be under way [default: enough for the rate]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    pub(crate) connections: Option<u16>,
    #[command(flatten)]
    pub(crate) mix: Mix,
    /// Print JSON in place of a table
    #[arg(long)]
    pub json: bool,
    /// Draw latency against throughput in this file
    #[arg(long, value_name = "FILE")]
    pub(crate) svg: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) own: OwnNetwork,
    #[command(flatten)]
    pub(crate) given: GivenNodes,
}

#[derive(clap::Args)]
#[group(id = "own", multiple = true, conflicts_with = "url")]
#[command(next_help_heading = "On a network of its own")]
pub(crate) struct OwnNetwork {
    /// How many validators to start
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..=MAX_VALIDATORS as i64))]
    pub(crate) validators: u16,
    /// Delay each link between validators by this much, one way, and count its bytes. 0 counts them with no delay
    #[arg(long, value_name = "MS")]
    pub(crate) delay_ms: Option<u64>,
    /// The version of the rules that the chain runs by
    #[arg(long, value_name = "VERSION", default_value_t = NEWEST_RULES, value_parser = clap::value_parser!(u32).range(1..=i64::from(NEWEST_RULES)))]
    pub(crate) rules_version: u32,
    /// Kill the leader as the first step begins
    #[arg(long)]
    pub(crate) dead_leader: bool,
    /// Run each step again with the fast path unused, and blocks made as soon as there is work
    #[arg(long)]
    pub(crate) baseline: bool,
    /// Run the validators on only this many cores
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    pub(crate) cores: Option<u16>,
    /// Where to keep the nodes' data during the run. It should be a real disk
    #[arg(long, default_value = ".")]
    pub(crate) dir: PathBuf,
}

#[derive(clap::Args)]
#[command(next_help_heading = "On a running network, where the accounts and transfers stay for good")]
pub(crate) struct GivenNodes {
    /// The nodes to send to
    #[arg(long, value_name = "URL,...", value_delimiter = ',', requires_all = ["key", "asset"])]
    pub(crate) url: Vec<String>,
    /// The key file of a registrar, which opens the accounts and funds each with --funds
    #[arg(long, value_name = "FILE", requires = "url")]
    pub(crate) key: Option<PathBuf>,
    /// The asset to pay in. Each transfer is of one base unit
    #[arg(long, requires = "url")]
    pub(crate) asset: Option<String>,
    /// What each account is topped up to, in base units. The accounts' keys are derived from --key, so a later run reuses them
    #[arg(long, default_value_t = 100)]
    pub(crate) funds: u128,
    /// A bearer token that may submit
    #[arg(long, env = "PAXLEDGER_TOKEN", hide_env_values = true)]
    pub(crate) token: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rate {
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

#[derive(clap::Args, Clone, Copy, serde::Serialize)]
pub(crate) struct Mix {
    /// Transfers in each request
    #[arg(long, default_value_t = 256, value_parser = clap::value_parser!(u16).range(1..=10_000))]
    pub(crate) request_size: u16,
    /// The share of senders that also send a conflicting transfer, with the same nonce, to another node
    #[arg(long, value_name = "PERCENT", default_value_t = 0, value_parser = clap::value_parser!(u8).range(..=100))]
    pub(crate) conflicts: u8,
    /// One account sends every transfer
    #[arg(long)]
    pub(crate) hot_sender: bool,
    /// One account receives every transfer
    #[arg(long)]
    pub(crate) hot_recipient: bool,
    /// Send anchors in place of transfers
    #[arg(long, conflicts_with_all = ["conflicts", "hot_recipient"])]
    pub(crate) anchors: bool,
    /// Send 60% transfers, 20% holds that are then captured, and 20% transfers whose recipients then spend the money.
    /// The rate leaves out the captures and the spending
    #[arg(long, conflicts_with_all = ["conflicts", "hot_recipient", "anchors"])]
    pub(crate) mixed: bool,
    /// Beside the load, one account does this 50 times a second, which calls for a checkpoint each time
    #[arg(long, value_name = "HOW")]
    pub(crate) disturb: Option<Disturbance>,
}

#[derive(Clone, Copy, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Disturbance {
    Overdraft,
    DoubleSpend,
}

impl Mix {
    pub fn request_size(&self) -> usize {
        self.request_size.into()
    }
}

impl Args {
    /// Checks the rules between flags that clap cannot express. Call it before [`run`](crate::run).
    pub fn check(&self) -> Result<(), &'static str> {
        let first_relative = self.rate.iter().find(|rate| !matches!(rate, Rate::PerSecond(_)));
        if first_relative.is_some_and(|rate| *rate != Rate::Max) {
            return Err("--rate: a share must come after max");
        }
        if (self.mix.mixed || self.mix.disturb.is_some()) && self.accounts < 5 {
            return Err("--mixed and --disturb need five accounts or more");
        }
        if self.own.dead_leader && self.own.validators < 4 {
            return Err("--dead-leader needs four validators or more");
        }
        Ok(())
    }
}
