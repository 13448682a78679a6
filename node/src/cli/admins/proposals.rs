//! `proposal`: the admins' changes to members, assets, roles, parameters and rules.

mod changes;
mod readiness;
mod rules;
mod size;

use anyhow::Result;
use paxledger_client::api::{Proposal, ProposalStatus};
use paxledger_client::query::{Full, GetAsset, GetProposal, ListProposals};
use paxledger_crypto::Hash;
use paxledger_ledger::{Action, Change};

use self::changes::Changes;
use crate::cli::common::acting_account::ActingAccount;
use crate::cli::common::args::IdArgs;
use crate::cli::common::output::{Fields, api_name, paragraphs, print_stderr};
use crate::cli::common::policy::describe_next_issuer;
use crate::cli::common::resolver::{Resolver, parse_deadline, time};
use crate::cli::common::sending::Session;
use crate::cli::common::target::Target;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Propose changes, which counts as your approval. The proposal's id is this transaction's id
    #[command(
        after_help = "Example:\n  paxledger proposal new --key treasury.key --add-observer v4,KEY,v4.example.org:7100"
    )]
    New {
        #[command(flatten)]
        changes: Box<Changes>,
        /// When it can no longer be approved: how long from now, or a time
        #[arg(long, value_name = "WHEN", default_value = "7d", value_parser = parse_deadline)]
        lapses: u64,
        #[command(flatten)]
        admin: Admin,
    },
    /// Approve a proposal. It runs once it has enough approvals
    #[command(after_help = "Example:\n  paxledger proposal approve ID --key alice.key")]
    Approve {
        /// The proposal's id
        id: Hash,
        #[command(flatten)]
        admin: Admin,
    },
    /// Withdraw a proposal of your own
    #[command(after_help = "Example:\n  paxledger proposal withdraw ID --key treasury.key")]
    Withdraw {
        /// The proposal's id
        id: Hash,
        #[command(flatten)]
        acting: ActingAccount,
    },
    /// Show a proposal
    #[command(after_help = "Example:\n  paxledger proposal show ID")]
    Show(IdArgs),
    /// Show the proposals, newest first
    #[command(after_help = "Example:\n  paxledger proposal list")]
    List(Target),
}

#[derive(clap::Args)]
pub struct Admin {
    /// Go on even if too few validators are running, caught up and upgraded to make blocks after the change
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    acting: ActingAccount,
}

impl Admin {
    /// Refuses changes that would stop the chain.
    fn check(&self, changes: &[Change], session: &Session<'_>) -> Result<()> {
        size::warn(changes, &session.resolver.client)?;
        readiness::check(changes, &session.resolver.client, self.force)?;
        rules::check(changes, &session.resolver.client, self.force)
    }
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::New { changes, lapses, admin } => {
            let session = admin.acting.sender.open()?;
            let changes = changes.read(&session.resolver)?;
            admin.check(&changes, &session)?;
            send(&admin.acting, &session, Action::Propose { changes, lapses_at: *lapses }, None)
        }
        Command::Approve { id, admin } => {
            let session = admin.acting.sender.open()?;
            let proposal = session.resolver.client.query(&GetProposal::new(*id))?;
            if matches!(proposal.status, ProposalStatus::Open | ProposalStatus::Unknown) {
                admin.check(&proposal.changes, &session)?;
            }
            send(&admin.acting, &session, Action::Approve { proposal: *id }, Some(*id))
        }
        Command::Withdraw { id, acting } => acting.run(|_| Ok(Action::Withdraw { proposal: *id })),
        Command::Show(IdArgs { id, target }) => {
            let resolver = Resolver::unproven(target.client()?)?;
            target
                .show(&resolver.client.query(&GetProposal::new(*id))?, |proposal| fields(proposal, &resolver))
        }
        Command::List(target) => {
            let resolver = Resolver::unproven(target.client()?)?;
            let proposals = resolver.client.list_all(ListProposals::new())?;
            target
                .show(&proposals, |all| paragraphs("proposals", all, |proposal| fields(proposal, &resolver)))
        }
    }
}

/// Sends the action, and prints the proposal's status beside the receipt.
fn send(acting: &ActingAccount, session: &Session<'_>, action: Action, proposal: Option<Hash>) -> Result<()> {
    let Some(sent) = acting.send(session, &action)? else { return Ok(()) };
    let proposal = session.resolver.client.query(&GetProposal::new(proposal.unwrap_or(sent.receipt.id)));
    let waiting: Fields =
        proposal.iter().flat_map(|proposal| waiting_issuers(proposal, &session.resolver)).collect();
    if session.options.target.json {
        waiting.iter().for_each(|(label, words)| print_stderr(&format!("{label}: {words}")));
    }
    session.report(
        &sent,
        proposal.iter().map(|proposal| ("proposal", standing(proposal))).chain(waiting).collect(),
    )
}

/// The changes of issuer that an executed proposal has approved, and that have not taken effect.
fn waiting_issuers(proposal: &Proposal, resolver: &Resolver) -> Fields {
    let waiting = |change: &Change| {
        let Change::SetIssuer { asset, issuer } = change else { return None };
        let next = resolver.client.query(&Full(GetAsset::new(asset))).ok()?.next_issuer?;
        (next.issuer.as_ref().map(|next| next.key) == *issuer)
            .then(|| ("waits", format!("the issuer of {asset} will be {}", describe_next_issuer(&next))))
    };
    proposal.changes.iter().filter(|_| proposal.executed_in.is_some()).filter_map(waiting).collect()
}

fn standing(proposal: &Proposal) -> String {
    match (proposal.threshold, proposal.executed_in) {
        (Some(threshold), _) => format!("open, with {} of {threshold} approvals", proposal.approvals.len()),
        (_, Some(height)) => format!("executed in block {height}"),
        _ => api_name(&proposal.status),
    }
}

fn fields(proposal: &Proposal, resolver: &Resolver) -> Fields {
    let mut fields = vec![
        ("id", proposal.id.to_string()),
        ("status", standing(proposal)),
        ("proposed by", proposal.proposer.to_string()),
    ];
    fields.extend(proposal.changes.iter().map(|change| ("change", resolver.change(change))));
    fields.extend(waiting_issuers(proposal, resolver));
    fields.extend(proposal.approvals.iter().map(|admin| ("approved by", admin.to_string())));
    fields.push(("lapses", time(proposal.lapses_at)));
    fields
}
