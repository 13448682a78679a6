//! Commands for trying paxledger out on one machine.

mod bench;
mod devnet;

use anyhow::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a network of validators on this machine, with funded accounts
    #[command(after_help = "Example:\n  paxledger devnet --validators 4 --dir devnet")]
    Devnet(devnet::Args),
    /// Measure throughput, latency and cost, on a network that it starts or on given nodes
    #[command(
        after_help = "Examples:\n  paxledger bench\n  paxledger bench --delay-ms 50 --rate 100 --request-size 1 --baseline"
    )]
    Bench(Box<bench::Args>),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Devnet(args) => devnet::run(&args),
        Command::Bench(args) => bench::run(&args),
    }
}
