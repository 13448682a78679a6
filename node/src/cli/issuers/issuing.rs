//! `mint`, `burn`, `freeze` and `unfreeze`: what an asset's issuer can do.

use anyhow::Result;
use paxledger_ledger::Action;

use crate::cli::common::acting_account::ActingAccount;
use crate::cli::common::args::{AmountArgs, PaymentArgs};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create new units of an asset that you issue
    #[command(
        after_help = "Example:\n  paxledger mint --key treasury.key --to alice --amount 500 --asset USD"
    )]
    Mint {
        #[command(flatten)]
        payment: PaymentArgs,
        #[command(flatten)]
        acting: ActingAccount,
    },
    /// Destroy some of your own balance of an asset that you issue
    #[command(after_help = "Example:\n  paxledger burn --key treasury.key --amount 500 --asset USD")]
    Burn {
        #[command(flatten)]
        sum: AmountArgs,
        #[command(flatten)]
        acting: ActingAccount,
    },
    /// Stop an account from sending and receiving an asset that you issue
    #[command(after_help = "Example:\n  paxledger freeze bob --asset USD --key treasury.key")]
    Freeze(Holding),
    /// Let a frozen account use the asset again
    #[command(after_help = "Example:\n  paxledger unfreeze bob --asset USD --key treasury.key")]
    Unfreeze(Holding),
}

#[derive(clap::Args)]
pub struct Holding {
    /// The account's name or public key
    account: String,
    /// The asset's code, such as USD
    #[arg(long)]
    asset: String,
    #[command(flatten)]
    acting: ActingAccount,
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Mint { payment, acting } => {
            acting.run(|session| Ok(Action::Mint(session.resolver.leg(payment)?)))
        }
        Command::Burn { sum: AmountArgs { amount, asset }, acting } => acting.run(|session| {
            Ok(Action::Burn { asset: asset.clone(), amount: session.resolver.amount(amount, asset)? })
        }),
        Command::Freeze(Holding { account, asset, acting })
        | Command::Unfreeze(Holding { account, asset, acting }) => acting.run(|session| {
            let (account, asset) =
                (session.resolver.key(account)?, session.resolver.asset(asset)?.code.clone());
            Ok(if matches!(command, Command::Freeze(_)) {
                Action::Freeze { account, asset }
            } else {
                Action::Unfreeze { account, asset }
            })
        }),
    }
}
