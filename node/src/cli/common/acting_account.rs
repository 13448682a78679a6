//! The account that a command acts for. For the key's own account, or one in its custody, the action is sent at
//! once. For a joint account, it is written to an order file, which that account's signers then sign.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use paxledger_client::Draft;
use paxledger_crypto::{PublicKey, Signer};
use paxledger_ledger::{Action, Order};

use super::outcome::Sent;
use super::partly_signed::{Content, PartlySigned};
use super::preconditions::require_custodian;
use super::reference::{self, Lookup, ReferenceArgs};
use super::resolver::{Resolver, parse_deadline};
use super::sending::{Sender, Session};
use super::usage_error::UsageError;

#[derive(clap::Args)]
pub struct ActingAccount {
    #[command(flatten)]
    pub sender: Sender,
    /// Act for this keyless account, which is in the custody of the key's account, or of --joint
    #[arg(long, value_name = "ACCOUNT")]
    from: Option<String>,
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

/// The acting account of a command that moves money, which may carry a reference.
#[derive(clap::Args)]
pub struct Paying {
    #[command(flatten)]
    pub once: ReferenceArgs,
    #[command(flatten)]
    pub acting: ActingAccount,
}

impl Paying {
    pub fn open(&self) -> Result<Session<'_>> {
        let mut session = self.acting.sender.open()?;
        self.once.window.set_in(&mut session.resolver);
        Ok(session)
    }

    pub fn draft(&self, action: &Action, resolver: &Resolver) -> Result<Draft> {
        Ok(self.once.add_to(self.acting.draft(action, resolver)?))
    }

    /// As [`ActingAccount::run`].
    pub fn run(&self, action: impl FnOnce(&Session<'_>) -> Result<Action>) -> Result<()> {
        let session = self.open()?;
        self.acting.carry_out(&session, &self.draft(&action(&session)?, &session.resolver)?)
    }
}

impl ActingAccount {
    pub fn is_joint(&self) -> bool {
        self.joint.is_some()
    }

    /// The account that the action runs as.
    pub fn account(&self, session: &Session<'_>) -> Result<PublicKey> {
        match self.from.as_ref().or(self.joint.as_ref()) {
            Some(account) => session.resolver.key(account),
            None => Ok(session.wallet()?.account()),
        }
    }

    pub fn draft(&self, action: &Action, resolver: &Resolver) -> Result<Draft> {
        let from = self.from.as_ref().map(|from| resolver.key(from).context("--from")).transpose()?;
        Ok(from.into_iter().fold(self.sender.options.draft(action), Draft::for_account))
    }

    /// Builds the action, then sends it or writes it as an order, and prints the result.
    pub fn run(&self, action: impl FnOnce(&Session<'_>) -> Result<Action>) -> Result<()> {
        let session = self.sender.open()?;
        self.carry_out(&session, &self.draft(&action(&session)?, &session.resolver)?)
    }

    pub fn carry_out(&self, session: &Session<'_>, draft: &Draft) -> Result<()> {
        if self.is_joint() {
            return self.write_order(session, draft);
        }
        session.report(&session.send_draft(draft, None)?, Vec::new())
    }

    /// Sends the action and prints nothing. For a joint account it writes and shows the order instead, and gives `None`.
    pub fn send(&self, session: &Session<'_>, action: &Action) -> Result<Option<Sent>> {
        let draft = self.draft(action, &session.resolver)?;
        if self.is_joint() {
            self.write_order(session, &draft).map(|()| None)
        } else {
            session.send_draft(&draft, None).map(Some)
        }
    }

    fn write_order(&self, session: &Session<'_>, draft: &Draft) -> Result<()> {
        let (joint, path) =
            self.joint.as_ref().zip(self.order.as_ref()).context("an order needs --joint and --order")?;
        ensure!(
            session.options.memo.is_empty(),
            UsageError("an order has no memo; give --memo to `order send`".into())
        );
        draft.to_action().check().map_err(|cause| UsageError(cause.to_string()))?;
        let (resolver, account) = (&session.resolver, session.resolver.key(joint)?);
        resolver
            .signers_of(&account)
            .with_context(|| format!("{joint} is not a joint account (not_joint)"))?;
        let action = match reference::look_up(&draft.clone().sent_by(account, account), account, resolver)? {
            Lookup::Unused(draft) => draft.to_action(),
            Lookup::Used(first) => return session.report(&Sent::before(first), Vec::new()),
        };
        if let Action::ActFor { account: customer, .. } = &action {
            // The money need not be there until the order is sent.
            require_custodian(customer, &account, resolver)?;
        }
        let nonce = resolver.client.next_nonce(&account)?;
        let order = Order { account, nonce, lapses_at: self.order_lapses, action };
        let mut file = PartlySigned::new(session.genesis, Content::Order(order));
        if resolver.keys_that_sign_for(&account).keys.contains(&session.key.public_key()) {
            file.sign(&session.key);
        }
        file.create(path)?;
        file.show(resolver, &session.options.target)
    }
}
