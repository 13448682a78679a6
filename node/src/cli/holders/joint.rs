//! `joint`: accounts that spend by m of n keys.

use anyhow::{Result, ensure};
use paxledger_ledger::{Action, Signers, joint_account_key};

use crate::cli::common::acting_account::ActingAccount;
use crate::cli::common::resolver::Resolver;
use crate::cli::common::usage_error::UsageError;
use crate::spelling::normalized;

#[derive(clap::Subcommand)]
pub enum Command {
    /// As a registrar, open a joint account
    #[command(
        after_help = "Example:\n  paxledger joint open --name fund --threshold 2 --signer alice --signer bob --signer KEY --key treasury.key"
    )]
    Open {
        /// The new account's name
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        keys: Keys,
        #[command(flatten)]
        acting: ActingAccount,
    },
    /// Write an order that replaces a joint account's signers. It needs --joint and --order
    #[command(
        after_help = "Example:\n  paxledger joint set-signers --joint fund --order keys.json --threshold 2 --signer alice --signer KEY --key alice.key"
    )]
    SetSigners {
        #[command(flatten)]
        keys: Keys,
        #[command(flatten)]
        acting: ActingAccount,
    },
}

#[derive(clap::Args)]
pub struct Keys {
    /// How many of the signers must sign
    #[arg(long)]
    threshold: u32,
    /// A public key, which needs no account, or an account's name; may be repeated
    #[arg(long, required = true)]
    signer: Vec<String>,
}

impl Keys {
    fn read(&self, resolver: &Resolver) -> Result<Signers> {
        let keys = self.signer.iter().map(|signer| signer.parse().or_else(|_| resolver.key(signer)));
        Ok(Signers { threshold: self.threshold, keys: keys.collect::<Result<_>>()? })
    }
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Open { name, keys, acting } => {
            let session = acting.sender.open()?;
            let action = Action::OpenJointAccount {
                name: name.as_deref().map(normalized),
                signers: keys.read(&session.resolver)?,
            };
            let Some(sent) = acting.send(&session, &action)? else { return Ok(()) };
            session.report(&sent, vec![("account", joint_account_key(&sent.receipt.id).to_string())])
        }
        Command::SetSigners { keys, acting } => {
            ensure!(
                acting.is_joint(),
                UsageError("give the account with --joint, and the file to write with --order".into())
            );
            acting.run(|session| Ok(Action::SetSigners(keys.read(&session.resolver)?)))
        }
    }
}
