//! `mint`, `burn`, `freeze` and `unfreeze`: what an asset's issuer can do.

use anyhow::Result;
use paxledger_ledger::Action;

use super::actor::Actor;
use super::words::{Payment, Sum};

#[derive(clap::Subcommand)]
pub enum Command {
    /// As an asset's issuer, make more of it
    #[command(
        after_help = "Example:\n  paxledger mint --key treasury.key --to alice --amount 500 --asset USD"
    )]
    Mint {
        #[command(flatten)]
        payment: Payment,
        #[command(flatten)]
        actor: Actor,
    },
    /// As an asset's issuer, destroy some of your own balance
    #[command(after_help = "Example:\n  paxledger burn --key treasury.key --amount 500 --asset USD")]
    Burn {
        #[command(flatten)]
        sum: Sum,
        #[command(flatten)]
        actor: Actor,
    },
    /// As an asset's issuer, stop an account from sending and receiving it
    #[command(after_help = "Example:\n  paxledger freeze bob --asset USD --key treasury.key")]
    Freeze(Holding),
    /// As an asset's issuer, end a freeze
    #[command(after_help = "Example:\n  paxledger unfreeze bob --asset USD --key treasury.key")]
    Unfreeze(Holding),
}

#[derive(clap::Args)]
pub struct Holding {
    /// A name or a public key
    account: String,
    /// The asset's code, such as USD
    #[arg(long)]
    asset: String,
    #[command(flatten)]
    actor: Actor,
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Mint { payment, actor } => {
            actor.run(|session| Ok(Action::Mint(session.words.leg(payment)?)))
        }
        Command::Burn { sum: Sum { amount, asset }, actor } => actor.run(|session| {
            Ok(Action::Burn { asset: asset.clone(), amount: session.words.amount(amount, asset)? })
        }),
        Command::Freeze(Holding { account, asset, actor })
        | Command::Unfreeze(Holding { account, asset, actor }) => actor.run(|session| {
            let (account, asset) = (session.words.key(account)?, session.words.asset(asset)?.code.clone());
            Ok(if matches!(command, Command::Freeze(_)) {
                Action::Freeze { account, asset }
            } else {
                Action::Unfreeze { account, asset }
            })
        }),
    }
}
