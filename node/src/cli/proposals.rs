//! `proposal`.

mod changes;
mod readiness;
mod rules;

use anyhow::Result;
use paxledger_client::api::{Proposal, ProposalStatus};
use paxledger_client::query::{GetProposal, ListProposals};
use paxledger_crypto::Hash;
use paxledger_ledger::{Action, Change};

use self::changes::Changes;
use super::actor::Actor;
use super::output::{Fields, paragraphs, word};
use super::query::IdArgs;
use super::sending::Session;
use super::target::Target;
use super::words::{Words, parse_deadline, time};

#[derive(clap::Subcommand)]
pub enum Command {
    /// As an admin, propose changes, and approve them. The transaction's id is the proposal's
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
    /// As an admin, approve a proposal. It runs once it has enough approvals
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
        actor: Actor,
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
    actor: Actor,
}

impl Admin {
    /// Refuses changes that would stop the chain.
    fn check(&self, changes: &[Change], session: &Session<'_>) -> Result<()> {
        readiness::check(changes, &session.words.client, self.force)?;
        rules::check(changes, &session.words.client, self.force)
    }
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::New { changes, lapses, admin } => {
            let session = admin.actor.sender.open()?;
            let changes = changes.read(&session.words)?;
            admin.check(&changes, &session)?;
            send(&admin.actor, &session, Action::Propose { changes, lapses_at: *lapses }, None)
        }
        Command::Approve { id, admin } => {
            let session = admin.actor.sender.open()?;
            let proposal = session.words.client.query(&GetProposal::new(*id))?;
            if matches!(proposal.status, ProposalStatus::Open | ProposalStatus::Unknown) {
                admin.check(&proposal.changes, &session)?;
            }
            send(&admin.actor, &session, Action::Approve { proposal: *id }, Some(*id))
        }
        Command::Withdraw { id, actor } => actor.run(|_| Ok(Action::Withdraw { proposal: *id })),
        Command::Show(IdArgs { id, target }) => {
            let words = Words::of(target.client()?)?;
            target.show(&words.client.query(&GetProposal::new(*id))?, |proposal| fields(proposal, &words))
        }
        Command::List(target) => {
            let words = Words::of(target.client()?)?;
            let proposals = words.client.list_all(ListProposals::new())?;
            target.show(&proposals, |all| paragraphs("proposals", all, |proposal| fields(proposal, &words)))
        }
    }
}

/// Says beside the receipt where the proposal now stands.
fn send(actor: &Actor, session: &Session<'_>, action: Action, proposal: Option<Hash>) -> Result<()> {
    if actor.is_joint() {
        return actor.write_order(session, action);
    }
    let sent = session.send(&action)?;
    let proposal = session.words.client.query(&GetProposal::new(proposal.unwrap_or(sent.receipt.id)));
    session.report(&sent, proposal.iter().map(|proposal| ("proposal", standing(proposal))).collect())
}

fn standing(proposal: &Proposal) -> String {
    match (proposal.threshold, proposal.executed_in) {
        (Some(threshold), _) => format!("open, with {} of {threshold} approvals", proposal.approvals.len()),
        (_, Some(height)) => format!("executed in block {height}"),
        _ => word(&proposal.status),
    }
}

fn fields(proposal: &Proposal, words: &Words) -> Fields {
    let mut fields = vec![
        ("id", proposal.id.to_string()),
        ("status", standing(proposal)),
        ("proposed by", proposal.proposer.to_string()),
    ];
    fields.extend(proposal.changes.iter().map(|change| ("change", words.change(change))));
    fields.extend(proposal.approvals.iter().map(|admin| ("approved by", admin.to_string())));
    fields.push(("lapses", time(proposal.lapses_at)));
    fields
}
