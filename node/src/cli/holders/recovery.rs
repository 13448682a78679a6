//! `recovery`: the account that may replace another's lost key, after a delay in which that other can object.

use std::time::Duration;

use anyhow::Result;
use paxledger_ledger::{Action, Recovery};

use super::rotation;
use crate::cli::common::acting_account::ActingAccount;
use crate::cli::common::durations::parse_duration;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Name the account that may replace your key. This also calls off a recovery that is under way
    #[command(after_help = "Example:\n  paxledger recovery set treasury --delay 7d --key alice.key")]
    Set {
        /// The recovery account's name or public key
        account: String,
        /// How long you have to object to a recovery, from 1s to 366d
        #[arg(long, value_name = "DURATION", default_value = "7d", value_parser = parse_duration)]
        delay: Duration,
        #[command(flatten)]
        acting: ActingAccount,
    },
    /// Call off any recovery that is under way, and let nobody replace your key
    #[command(visible_alias = "object", after_help = "Example:\n  paxledger recovery remove --key alice.key")]
    Remove(ActingAccount),
    /// As an account's recovery account, give it a new key, which takes over after the delay
    #[command(
        after_help = "Example:\n  paxledger recovery start alice --appointment alice-2.json --key treasury.key"
    )]
    Start {
        /// The account whose key is lost
        account: String,
        #[command(flatten)]
        rotation: rotation::Args,
    },
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Set { account, delay, acting } => acting.run(|session| {
            Ok(Action::SetRecovery(Some(Recovery::new(
                session.resolver.key(account)?,
                delay.as_millis().try_into()?,
            ))))
        }),
        Command::Remove(acting) => acting.run(|_| Ok(Action::SetRecovery(None))),
        Command::Start { account, rotation } => {
            let session = rotation.acting.sender.open()?;
            rotation::replace_key(session.resolver.key(account)?, rotation, &session)
        }
    }
}
