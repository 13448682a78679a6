//! References, with which an action succeeds once however often it is sent: their flags, and looking one up.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use paxledger_client::api::{AccountReference, Receipt};
use paxledger_client::{Client, Draft, ReferenceStatus};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Action, Height, check_reference};

use super::durations::parse_duration;
use super::resolver::Resolver;
use crate::spelling::normalized;

#[derive(clap::Args)]
pub struct ReferenceArgs {
    /// A text that the account can use only once, such as an invoice's number. A repeat gets the first receipt
    #[arg(long, value_name = "TEXT", value_parser = parse_reference, allow_hyphen_values = true)]
    pub reference: Option<String>,
    #[command(flatten)]
    pub window: Window,
}

#[derive(clap::Args)]
pub struct Window {
    /// Pay only if the validators can rule out an earlier use of the reference for this long [default: 40d]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    reference_window: Option<Duration>,
}

impl ReferenceArgs {
    pub fn add_to(&self, draft: Draft) -> Draft {
        self.reference.as_deref().into_iter().fold(draft, Draft::with_reference)
    }
}

impl Window {
    pub fn set_in(&self, resolver: &mut Resolver) {
        resolver.client =
            self.reference_window.into_iter().fold(resolver.client.clone(), Client::with_reference_window);
    }
}

pub fn parse_reference(text: &str) -> Result<String, String> {
    let reference = normalized(text);
    check_reference(&reference).map(|()| reference)
}

/// What the validators have signed about a draft's reference.
#[expect(clippy::large_enum_variant, reason = "a command has one, and unpacks it at once")]
pub enum Lookup {
    /// The draft may be signed as it is given here.
    Unused(Draft),
    /// The receipt of the first use, which had the same terms.
    Used(Receipt),
}

/// Looks up the draft's reference, if it has one, as `account` would send it. A use with other terms is an error.
pub fn look_up(draft: &Draft, account: PublicKey, resolver: &Resolver) -> Result<Lookup> {
    let Some(reference) = draft.reference(account) else { return Ok(Lookup::Unused(draft.clone())) };
    Ok(match judge(status_of(&reference, &resolver.client)?, draft, resolver)? {
        Ok(height) => Lookup::Unused(draft.clone().checked_to(height)),
        Err(first) => Lookup::Used(*first),
    })
}

pub fn status_of(reference: &AccountReference, client: &Client) -> Result<ReferenceStatus> {
    let mut statuses = client
        .check_references(std::slice::from_ref(reference))
        .with_context(|| format!("cannot tell whether the reference {:?} is used", reference.reference))?;
    Ok(statuses.remove(0))
}

/// The height up to which the reference is unused, or else the receipt of its use with the draft's terms.
fn judge(
    status: ReferenceStatus,
    draft: &Draft,
    resolver: &Resolver,
) -> Result<Result<Height, Box<Receipt>>> {
    match status {
        ReferenceStatus::Unused(height) => Ok(Ok(height)),
        ReferenceStatus::Used(first, receipt) if draft.matches(&first) => Ok(Err(receipt)),
        ReferenceStatus::Used(_, receipt) => Err(conflict(&receipt, resolver)),
        _ => Err(anyhow!("this release cannot read the status of the reference")),
    }
}

/// For an action that is signed already: the receipt of the first use of its reference, if the validators show one.
/// The action carries its own check, so one that cannot be made now is no error.
pub fn first_use(action: &Action, sender: PublicKey, resolver: &Resolver) -> Result<Option<Receipt>> {
    let status =
        carried_by(action, sender).and_then(|reference| status_of(&reference, &resolver.client).ok());
    let judged = status.map(|status| judge(status, &Draft::new(action.clone()), resolver)).transpose()?;
    Ok(judged.and_then(Result::err).map(|first| *first))
}

pub fn carried_by(action: &Action, actor: PublicKey) -> Option<AccountReference> {
    match action {
        Action::Referenced { reference, .. } => Some(AccountReference::new(actor, reference)),
        _ => action.wrapped().and_then(|(account, inner)| carried_by(inner, *account)),
    }
}

/// The error for a reference that `first` has used with other terms.
pub fn conflict(first: &Receipt, resolver: &Resolver) -> anyhow::Error {
    let fields = first.transaction.iter().flat_map(|used| resolver.action(used.action.innermost()));
    let terms: Vec<_> = fields.map(|(label, value)| format!("{label} {value}")).collect();
    anyhow!(
        "the reference has been used with other terms, by transaction {}, which {} (reference_conflict)",
        first.id,
        terms.join(", ")
    )
}
