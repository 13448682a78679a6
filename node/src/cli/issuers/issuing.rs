//! `mint`, `burn`, `freeze`, `unfreeze` and `consent`: what the issuer of any asset can do.

use anyhow::Result;
use paxledger_crypto::PublicKey;
use paxledger_ledger::Action;

use crate::cli::common::acting_account::{ActingAccount, Paying};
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
        paying: Paying,
    },
    /// Destroy some of your own balance of an asset that you issue
    #[command(after_help = "Example:\n  paxledger burn --key treasury.key --amount 500 --asset USD")]
    Burn {
        #[command(flatten)]
        sum: AmountArgs,
        #[command(flatten)]
        paying: Paying,
    },
    /// Stop an account from sending and receiving an asset that you issue
    #[command(after_help = "Example:\n  paxledger freeze bob --asset USD --key treasury.key")]
    Freeze {
        /// Stop only its payments out, and let it go on receiving the asset
        #[arg(long)]
        outgoing: bool,
        #[command(flatten)]
        holding: Holding,
    },
    /// Let a frozen account use the asset again
    #[command(after_help = "Example:\n  paxledger unfreeze bob --asset USD --key treasury.key")]
    Unfreeze(Holding),
    /// Agree to the new issuer that the admins have chosen for your asset, who then takes over at once
    #[command(after_help = "Example:\n  paxledger consent --asset USD --issuer bob --key treasury.key")]
    Consent {
        /// The asset's code, such as USD
        #[arg(long)]
        asset: String,
        /// The new issuer, which must be the one that `paxledger asset` shows as the next
        #[arg(long, value_name = "ACCOUNT", required_unless_present = "no_issuer")]
        issuer: Option<String>,
        /// Agree that the asset is left with no issuer
        #[arg(long, conflicts_with = "issuer")]
        no_issuer: bool,
        #[command(flatten)]
        acting: ActingAccount,
    },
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
        Command::Mint { payment, paying } => {
            paying.run(|session| Ok(Action::Mint(session.resolver.leg(payment)?)))
        }
        Command::Burn { sum: AmountArgs { amount, asset }, paying } => paying.run(|session| {
            Ok(Action::Burn { asset: asset.clone(), amount: session.resolver.amount(amount, asset)? })
        }),
        Command::Freeze { outgoing: false, holding } => {
            holding.run(|account, asset| Action::Freeze { account, asset })
        }
        Command::Freeze { outgoing: true, holding } => {
            holding.run(|account, asset| Action::FreezeOutgoing { account, asset })
        }
        Command::Unfreeze(holding) => holding.run(|account, asset| Action::Unfreeze { account, asset }),
        Command::Consent { asset, issuer, acting, .. } => acting.run(|session| {
            let issuer = issuer.as_ref().map(|issuer| session.resolver.key(issuer)).transpose()?;
            Ok(Action::ConsentToIssuer { asset: session.resolver.asset(asset)?.code.clone(), issuer })
        }),
    }
}

impl Holding {
    fn run(&self, action: fn(PublicKey, String) -> Action) -> Result<()> {
        self.acting.run(|session| {
            Ok(action(
                session.resolver.key(&self.account)?,
                session.resolver.asset(&self.asset)?.code.clone(),
            ))
        })
    }
}
