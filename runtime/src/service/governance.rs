//! Queries about roles, proposals, members and evidence.

use paxledger_api::query::{Full, GetGovernance, GetProposal, GetValidators, ListEvidence, ListProposals};
use paxledger_api::service::{Failure, Reason};
use paxledger_api::{self as api, Page, Party};
use paxledger_crypto::Hash;
use paxledger_ledger::{Member, Parameters, Proposal, ProposalStatus, Snapshot, State};

use super::Service;
use super::page::page_of_records;
use super::present::party;
use crate::upgrade;

fn proposal(id: Hash, proposal: &Proposal, state: &State) -> api::Proposal {
    let (admins, is_open) = (&state.registry().admins, proposal.status == ProposalStatus::Open);
    let (status, executed_in) = match proposal.status {
        ProposalStatus::Open => (api::ProposalStatus::Open, None),
        ProposalStatus::Executed(height) => (api::ProposalStatus::Executed, Some(height)),
        ProposalStatus::Withdrawn => (api::ProposalStatus::Withdrawn, None),
        ProposalStatus::Lapsed => (api::ProposalStatus::Lapsed, None),
    };
    let approvals = proposal
        .approvals
        .iter()
        .filter(|key| !is_open || (admins.accounts.contains(key) && !state.records().is_stopped(key)));
    api::Proposal {
        id,
        proposer: party(&proposal.proposer, state),
        block: proposal.height,
        changes: proposal.changes.clone(),
        lapses_at: proposal.lapses_at,
        approvals: approvals.map(|key| party(key, state)).collect(),
        threshold: is_open.then_some(admins.threshold),
        status,
        executed_in,
    }
}

impl Service {
    pub(super) fn get_validators(&self, _: GetValidators) -> Result<api::Validators, Failure> {
        let (last, consensus) = (self.chain.last(), self.telemetry.consensus.lock());
        let (view, peer_heights) = (consensus.view, consensus.peer_heights.clone());
        drop(consensus);
        let (registry, set, height) = (last.state.registry(), last.validators(), last.header.height);
        let greetings = self.links.greetings();
        let release = |key: &_| match *key == self.me {
            true => Some((env!("CARGO_PKG_VERSION"), upgrade::newest_rules())),
            false => greetings.get(key).map(|greeting| (&*greeting.release, greeting.newest_rules)),
        };
        let member = |Member { name, key }: &Member| api::Member {
            name: name.clone(),
            key: *key,
            connected: *key == self.me || greetings.contains_key(key),
            height: if *key == self.me { Some(height) } else { peer_heights.get(key).copied() },
            evidence: last
                .state
                .records()
                .offences()
                .filter(|offence| offence.record.accused == *key)
                .count(),
            version: release(key).map(|(version, _)| version.to_owned()),
            newest_rules_version: release(key).map(|(_, rules)| rules),
        };
        let next = Some(registry.validators.newest()).filter(|newest| newest.epoch > set.epoch);
        Ok(api::Validators {
            epoch: set.epoch,
            quorum: set.quorum(),
            tolerated_faults: set.tolerated_faults(),
            height,
            view,
            leader: set.members()[usize::from(set.leader(view))].name.clone(),
            validators: set.members().iter().map(member).collect(),
            observers: registry.observers.iter().map(member).collect(),
            next: next.map(|next| api::NextValidators {
                epoch: next.epoch,
                validators: next.members().iter().map(member).collect(),
            }),
        })
    }
}

pub(super) fn get_governance(
    last: &Snapshot,
    _: Full<GetGovernance>,
) -> Result<api::FullGovernance, Failure> {
    let (registry, named) = (last.state.registry(), |key| party(key, &last.state));
    let Parameters { block_interval_ms, min_block_gap_ms, view_timeout_ms, lane_window_bytes } =
        last.validators().parameters;
    let rules_version = last.rules().version_at(last.header.height + 1);
    let version = rules_version + 1;
    let mut governance = api::FullGovernance::from(api::Governance {
        admins: registry.admins.accounts.iter().map(named).collect(),
        threshold: registry.admins.threshold,
        registrars: registry.registrars.iter().map(named).collect(),
        parameters: api::Parameters {
            block_interval_ms,
            min_block_gap_ms,
            view_timeout_ms,
            lane_window_bytes,
        },
        rules_version,
        next_rules: last.rules().start_of(version).map(|from_height| api::NextRules { version, from_height }),
    });
    let reserved = last.state.records().reserved_prefixes();
    governance.reserved_prefixes =
        reserved.map(|it| api::ReservedPrefix::new(it.prefix.clone(), named(&it.registrar))).collect();
    governance.reserved_prefixes.sort_by(|a, b| a.prefix.cmp(&b.prefix));
    Ok(governance)
}

pub(super) fn get_proposal(
    last: &Snapshot,
    GetProposal { id, .. }: GetProposal,
) -> Result<api::Proposal, Failure> {
    let state = &last.state;
    let unknown = || Reason::NotFound.because(format!("no proposal has the id {id}, or it closed long ago"));
    Ok(proposal(id, state.records().proposal(&id).ok_or_else(unknown)?, state))
}

pub(super) fn list_proposals(last: &Snapshot, query: ListProposals) -> Result<Page<api::Proposal>, Failure> {
    let state = &last.state;
    page_of_records(state.records().proposals(), query.cursor, query.limit, |id, record| {
        proposal(id, record, state)
    })
}

pub(super) fn list_evidence(last: &Snapshot, query: ListEvidence) -> Result<Page<api::Evidence>, Failure> {
    let state = &last.state;
    page_of_records(state.records().offences(), query.cursor, query.limit, |id, offence| {
        let name = state.registry().member(&offence.accused).map(|member| member.name.clone());
        api::Evidence {
            id,
            accused: Party { key: offence.accused, name },
            epoch: offence.evidence.epoch,
            subject: offence.evidence.subject,
            block: offence.height,
        }
    })
}
