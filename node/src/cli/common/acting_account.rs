//! The account that a command acts for. For the key's own account, the action is sent at once. For a joint
//! account, it is written to an order file, which that account's signers then sign.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use paxledger_crypto::Signer;
use paxledger_ledger::{Action, Order};

use super::partly_signed::{Content, PartlySigned};
use super::resolver::parse_deadline;
use super::sending::{Sender, Session};
use super::usage_error::UsageError;

#[derive(clap::Args)]
pub struct ActingAccount {
    #[command(flatten)]
    pub sender: Sender,
    /// Act for this joint account: write an order for its signers, and send nothing yet
    #[arg(long, value_name = "ACCOUNT", requires = "order", help_heading = "For a joint account")]
    joint: Option<String>,
    /// The order file to write. If --key is one of the account's signers, it signs the order too
    #[arg(long, value_name = "FILE", requires = "joint", help_heading = "For a joint account")]
    order: Option<PathBuf>,
    /// When the order can no longer run: how long from now, or a time
    #[arg(long, value_name = "WHEN", default_value = "7d", value_parser = parse_deadline, help_heading = "For a joint account")]
    order_lapses: u64,
}

impl ActingAccount {
    pub fn is_joint(&self) -> bool {
        self.joint.is_some()
    }

    /// Builds the action, then sends it or writes it as an order, and prints the result.
    pub fn run(&self, action: impl FnOnce(&Session<'_>) -> Result<Action>) -> Result<()> {
        let session = self.sender.open()?;
        let action = action(&session)?;
        if self.is_joint() { self.write_order(&session, action) } else { session.run(&action) }
    }

    pub fn write_order(&self, session: &Session<'_>, action: Action) -> Result<()> {
        let (joint, path) =
            self.joint.as_ref().zip(self.order.as_ref()).context("an order needs --joint and --order")?;
        ensure!(
            session.options.memo.is_empty(),
            UsageError("an order has no memo; give --memo to `order send`".into())
        );
        action.check().map_err(|cause| UsageError(cause.to_string()))?;
        let account = session.resolver.key(joint)?;
        let signers = session.resolver.signers_of(&account);
        let signers = signers.with_context(|| format!("{joint} is not a joint account (not_joint)"))?;
        let nonce = session.resolver.client.next_nonce(&account)?;
        let order = Order { account, nonce, lapses_at: self.order_lapses, action };
        let mut file = PartlySigned::new(session.genesis, Content::Order(order));
        if signers.keys.contains(&session.key.public_key()) {
            file.sign(&session.key);
        }
        file.create(path)?;
        file.show(&session.resolver, &session.options.target)
    }
}
