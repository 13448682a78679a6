//! The rules for proposals: opening, approving, withdrawing and lapsing.

use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey};

use super::executor::{Executor, RuleResult};
use crate::limits::MAX_OPEN_PROPOSALS_PER_ADMIN;
use crate::record::Record;
use crate::{Change, Failure, Proposal, ProposalStatus};

impl Executor {
    fn require_admin(&self, actor: &PublicKey) -> RuleResult {
        Failure::NotPermitted.unless(self.state.registry().admins.accounts.contains(actor))
    }

    /// The changes are tried at once, so that nobody is asked to approve what cannot run.
    pub(super) fn propose(
        &mut self,
        actor: &PublicKey,
        changes: &[Change],
        lapses_at: u64,
        id: Hash,
    ) -> RuleResult {
        self.require_admin(actor)?;
        Failure::Lapsed.unless(lapses_at > self.time_ms)?;
        Failure::LimitReached
            .unless(self.state.records.open_proposals_by(actor) < MAX_OPEN_PROPOSALS_PER_ADMIN)?;
        let proposal = Proposal {
            proposer: *actor,
            height: self.height,
            changes: changes.to_vec(),
            lapses_at,
            approvals: Default::default(),
            status: ProposalStatus::Open,
        };
        self.run_changes(&proposal, true)?;
        self.add_approval(actor, id, proposal)
    }

    fn open_proposal(&self, id: &Hash) -> Result<Proposal, Failure> {
        let proposal = self.state.records.proposal(id).ok_or(Failure::UnknownProposal)?;
        match proposal.status {
            ProposalStatus::Open if proposal.lapses_at > self.time_ms => Ok(proposal.clone()),
            ProposalStatus::Open | ProposalStatus::Lapsed => Err(Failure::Lapsed),
            ProposalStatus::Executed(_) | ProposalStatus::Withdrawn => Err(Failure::ProposalClosed),
        }
    }

    pub(super) fn approve(&mut self, actor: &PublicKey, id: &Hash) -> RuleResult {
        self.require_admin(actor)?;
        self.add_approval(actor, *id, self.open_proposal(id)?)
    }

    /// Records an approval, and runs the proposal if it has enough. An admin may approve a second time only when
    /// that runs it, because the threshold has come down since.
    fn add_approval(&mut self, actor: &PublicKey, id: Hash, mut proposal: Proposal) -> RuleResult {
        let is_new = proposal.approvals.insert(*actor);
        let admins = &self.state.registry().admins;
        let counting = proposal
            .approvals
            .intersection(&admins.accounts)
            .filter(|admin| !self.state.records.is_stopped(admin));
        if counting.count() >= admins.threshold as usize {
            self.run_changes(&proposal, false)?;
            self.close_proposal(id, proposal, ProposalStatus::Executed(self.height));
        } else {
            Failure::AlreadyApproved.unless(is_new)?;
            self.state.records.put(id, Record::Proposal(Arc::new(proposal)));
        }
        Ok(())
    }

    pub(super) fn withdraw(&mut self, actor: &PublicKey, id: &Hash) -> RuleResult {
        let proposal = self.open_proposal(id)?;
        Failure::NotPermitted.unless(proposal.proposer == *actor)?;
        self.close_proposal(*id, proposal, ProposalStatus::Withdrawn);
        Ok(())
    }

    pub(super) fn lapse_proposal(&mut self, id: Hash, proposal: &Proposal) {
        self.close_proposal(id, proposal.clone(), ProposalStatus::Lapsed);
    }

    fn close_proposal(&mut self, id: Hash, proposal: Proposal, status: ProposalStatus) {
        self.state.records.close(id, Record::Proposal(Arc::new(Proposal { status, ..proposal })));
    }
}
