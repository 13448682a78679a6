//! `swap`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use paxledger_crypto::Hash;
use paxledger_ledger::{Action, SwapLeg, SwapTerms};

use super::WrongCall;
use super::actor::Actor;
use super::paper::{self, Content, Paper};
use super::target::Target;
use super::words::{Words, parse_deadline};
use crate::random;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a swap to a file, for its parties to read and sign
    #[command(
        after_help = "Example:\n  paxledger swap new deal.json --leg alice bob 100 USD --leg bob alice 2 GOLD"
    )]
    New {
        file: PathBuf,
        /// One payment; give it two or more times
        #[arg(long, required = true, num_args = 4, value_names = ["FROM", "TO", "AMOUNT", "ASSET"])]
        leg: Vec<String>,
        /// When it can no longer run: how long from now, or a time
        #[arg(long, value_name = "WHEN", default_value = "1d", value_parser = parse_deadline)]
        lapses: u64,
        #[command(flatten)]
        target: Target,
    },
    #[command(flatten)]
    Paper(paper::Command),
    /// As a party, make sure that a swap never runs, even if you have signed it
    #[command(after_help = "Example:\n  paxledger swap back-out deal.json --key alice.key")]
    BackOut {
        file: PathBuf,
        #[command(flatten)]
        actor: Actor,
    },
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::New { file, leg, lapses, target } => {
            let words = Words::of(target.client()?)?;
            let read = |[from, to, amount, asset]: &[String; 4]| {
                let amount = words.amount(amount, asset)?;
                Ok(SwapLeg { from: words.key(from)?, to: words.key(to)?, asset: asset.clone(), amount })
            };
            let legs = leg.as_chunks().0.iter().map(read).collect::<Result<_>>()?;
            let mut terms = SwapTerms { salt: Hash::ZERO, lapses_at: *lapses, legs };
            random::fill(&mut terms.salt.0)?;
            terms.check().map_err(|cause| WrongCall(cause.to_string()))?;
            let paper = Paper::new(words.client.status()?.genesis_hash, Content::Swap(terms));
            paper.create(file)?;
            paper.show(&words, target)
        }
        Command::Paper(command) => paper::run(command),
        Command::BackOut { file, actor } => {
            actor.run(|session| match Paper::read_for(file, session)?.content {
                Content::Swap(terms) => Ok(Action::BackOut { terms: Box::new(terms) }),
                Content::Order(_) => bail!("{} holds an order, not a swap", file.display()),
            })
        }
    }
}
