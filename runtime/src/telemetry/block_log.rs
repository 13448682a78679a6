//! What an operator should hear of a block: evidence, and changes to the ledger's rules and members.

use paxledger_ledger::{Action, CommittedBlock, ProposalStatus, Snapshot};

/// `after` is the state after the block.
pub fn report(settled: &CommittedBlock, after: &Snapshot) {
    let (block, height, state) = (&settled.certified.block, settled.height(), &after.state);
    tracing::debug!(height, transactions = block.entries.len(), "committed");
    for entry in &block.entries[block.header.commuting_count as usize..] {
        let (id, intent) = (entry.transaction.id(), entry.transaction.intent());
        if let Action::Evidence(evidence) = &intent.action {
            let name = state.registry().member(&intent.sender).map(|member| member.name.as_str());
            tracing::warn!(
                validator = ?name.unwrap_or_default(), about = ?evidence.subject, %id, height,
                "evidence: a validator has signed two conflicting messages; its key runs twice or is stolen"
            );
        }
    }
    let has_ordered_part = block.header.commuting_count < block.header.transaction_count;
    let proposals = has_ordered_part.then(|| state.records().proposals()).into_iter().flatten();
    let mut has_run = false;
    for proposal in proposals.filter(|listed| listed.record.status == ProposalStatus::Executed(height)) {
        tracing::info!(id = %proposal.id, height, "a proposal has run");
        has_run = true;
    }
    crate::upgrade::warn(after, has_run);
    let validators = after.validators();
    if validators.epoch == height + 1 {
        let names: Vec<_> = validators.members().iter().map(|member| &member.name).collect();
        tracing::info!(epoch = validators.epoch, ?names, "a new validator set takes over");
    }
}
