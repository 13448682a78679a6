//! Checks that enough validators would be running after a change. If too few are, the chain stops, and no later
//! proposal can undo the change.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use paxledger_client::Client;
use paxledger_client::api::{Member, Validators};
use paxledger_client::query::GetValidators;
use paxledger_crypto::PublicKey;
use paxledger_ledger::Change;

/// How far behind a node may seem and still count as caught up. Its height is known only from its last status message.
const BLOCKS_OF_SLACK: u64 = 20;

pub fn changes_validators(changes: &[Change]) -> bool {
    changes.iter().any(|change| matches!(change, Change::AddValidator(_) | Change::RemoveValidator { .. }))
}

fn newest_set(listed: &Validators) -> &[Member] {
    listed.next.as_ref().map_or(&listed.validators, |next| &next.validators)
}

/// The validators after the changes, as names by key.
pub fn set_after<'a>(changes: &'a [Change], listed: &'a Validators) -> BTreeMap<PublicKey, &'a String> {
    let mut set: BTreeMap<_, _> =
        newest_set(listed).iter().map(|member| (member.key, &member.name)).collect();
    for change in changes {
        match change {
            Change::AddValidator(new) => set.insert(new.key, &new.name),
            Change::RemoveValidator { key } => set.remove(key),
            _ => None,
        };
    }
    set
}

pub fn quorum_of(validators: usize) -> usize {
    validators - validators.saturating_sub(1) / 3
}

pub fn check(changes: &[Change], client: &Client, force: bool) -> Result<()> {
    if !changes_validators(changes) {
        return Ok(());
    }
    let listed = client.query(&GetValidators::new())?;
    let set = set_after(changes, &listed);
    let quorum = quorum_of(set.len());
    let is_up = |member: &&Member| {
        member.connected
            && member.height.is_some_and(|height| height.saturating_add(BLOCKS_OF_SLACK) >= listed.height)
    };
    let up: Vec<_> = newest_set(&listed)
        .iter()
        .chain(&listed.validators)
        .chain(&listed.observers)
        .filter(is_up)
        .map(|member| member.key)
        .collect();
    let absent: Vec<_> = set.iter().filter(|(key, _)| !up.contains(key)).map(|(_, name)| name).collect();
    if absent.is_empty() {
        return Ok(());
    }
    let finding = format!("as far as this node sees, these are not running and caught up: {absent:?}");
    ensure!(
        force || set.len() - absent.len() >= quorum,
        "nothing was sent: the new set needs {quorum} of its {} validators, and {finding}. The chain would stop. \
         Add a new node as an observer first and let it catch up, or go on with --force",
        set.len()
    );
    tracing::warn!("{finding}; each counts as a faulty validator until it is");
    Ok(())
}
