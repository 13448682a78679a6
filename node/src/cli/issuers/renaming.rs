//! `rename`: a registrar corrects the name of an account that it has opened.

use anyhow::Result;
use paxledger_ledger::Action;

use crate::cli::common::acting_account::ActingAccount;
use crate::spelling::normalized;

#[derive(clap::Args)]
pub struct Args {
    /// The account's present name or public key
    account: String,
    /// Its new name
    name: String,
    #[command(flatten)]
    acting: ActingAccount,
}

pub fn run(Args { account, name, acting }: &Args) -> Result<()> {
    acting
        .run(|session| Ok(Action::Rename { account: session.resolver.key(account)?, name: normalized(name) }))
}
