//! Who a command acts for: the key's own account, or a joint account, whose signers must pass an order round.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use paxledger_crypto::Signer;
use paxledger_ledger::{Action, Order};

use super::WrongCall;
use super::paper::{Content, Paper};
use super::sending::{Sender, Session};
use super::words::parse_deadline;

#[derive(clap::Args)]
pub struct Actor {
    #[command(flatten)]
    pub sender: Sender,
    /// Act for this joint account: write an order for its signers, and send nothing yet
    #[arg(long, value_name = "ACCOUNT", requires = "order", help_heading = "For a joint account")]
    joint: Option<String>,
    /// The order file to write. The key signs it if it is one of the account's
    #[arg(long, value_name = "FILE", requires = "joint", help_heading = "For a joint account")]
    order: Option<PathBuf>,
    /// When the order lapses
    #[arg(long, value_name = "WHEN", default_value = "7d", value_parser = parse_deadline, help_heading = "For a joint account")]
    order_lapses: u64,
}

impl Actor {
    pub fn is_joint(&self) -> bool {
        self.joint.is_some()
    }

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
            WrongCall("an order has no memo; give --memo to `order send`".into())
        );
        action.check().map_err(|cause| WrongCall(cause.to_string()))?;
        let account = session.words.client.account(joint)?;
        let signers =
            account.signers.with_context(|| format!("{joint} is not a joint account (not_joint)"))?;
        let order =
            Order { account: account.key, nonce: account.next_nonce, lapses_at: self.order_lapses, action };
        let mut paper = Paper::new(session.genesis, Content::Order(order));
        if signers.keys.contains(&session.key.public_key()) {
            paper.sign(&session.key);
        }
        paper.create(path)?;
        paper.show(&session.words, &session.options.target)
    }
}
