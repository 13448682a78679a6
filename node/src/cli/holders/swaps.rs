//! `swap`: payments between several parties that all happen or none does.

use std::path::PathBuf;

use anyhow::{Result, bail};
use paxledger_crypto::Hash;
use paxledger_ledger::{Action, SwapLeg, SwapTerms};

use crate::cli::common::acting_account::ActingAccount;
use crate::cli::common::partly_signed::{self, Content, PartlySigned};
use crate::cli::common::resolver::{Resolver, parse_deadline};
use crate::cli::common::target::{Target, Trust};
use crate::cli::common::usage_error::UsageError;
use crate::random;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a swap to a file, for its parties to read and sign
    #[command(
        after_help = "Example:\n  paxledger swap new deal.json --leg alice bob 100 USD --leg bob alice 2 GOLD"
    )]
    New {
        /// The swap file to write. It is never overwritten
        file: PathBuf,
        /// One of the swap's payments; give this flag two or more times
        #[arg(long, required = true, num_args = 4, value_names = ["FROM", "TO", "AMOUNT", "ASSET"])]
        leg: Vec<String>,
        /// When it can no longer run: how long from now, or a time
        #[arg(long, value_name = "WHEN", default_value = "1d", value_parser = parse_deadline)]
        lapses: u64,
        /// Settle on net positions: each party needs only what it pays beyond what it receives
        #[arg(long)]
        net: bool,
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        trust: Trust,
    },
    #[command(flatten)]
    PartlySigned(partly_signed::Command),
    /// As a party, make sure that a swap never runs, even if you have signed it
    #[command(after_help = "Example:\n  paxledger swap back-out deal.json --key alice.key")]
    BackOut {
        /// The swap file
        file: PathBuf,
        #[command(flatten)]
        acting: ActingAccount,
    },
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::New { file, leg, lapses, net, target, trust } => {
            let resolver = Resolver::proven(trust.client(target)?)?;
            let read = |[from, to, amount, asset]: &[String; 4]| {
                let amount = resolver.amount(amount, asset)?;
                Ok(SwapLeg { from: resolver.key(from)?, to: resolver.key(to)?, asset: asset.clone(), amount })
            };
            let legs = leg.as_chunks().0.iter().map(read).collect::<Result<_>>()?;
            let mut terms = SwapTerms { salt: Hash::ZERO, lapses_at: *lapses, legs };
            random::fill(&mut terms.salt.0)?;
            terms.check().map_err(|cause| UsageError(cause.to_string()))?;
            let content = if *net { Content::NetSwap(terms) } else { Content::Swap(terms) };
            let swap = PartlySigned::new(resolver.client.genesis_hash()?, content);
            swap.create(file)?;
            swap.show(&resolver, target)
        }
        Command::PartlySigned(command) => partly_signed::run(command),
        Command::BackOut { file, acting } => {
            acting.run(|session| match PartlySigned::read_for(file, session)?.content {
                Content::Swap(terms) | Content::NetSwap(terms) => {
                    Ok(Action::BackOut { terms: Box::new(terms) })
                }
                Content::Order(_) => bail!("{} holds an order, not a swap", file.display()),
            })
        }
    }
}
