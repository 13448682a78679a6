//! Checks that enough validators run a release that knows the rules that a change needs. If too few do, the chain
//! stops where those rules begin, and no later proposal can undo the change.

use anyhow::{Result, ensure};
use paxledger_client::Client;
use paxledger_client::query::{GetGovernance, GetValidators};
use paxledger_ledger::Change;

use super::readiness::{changes_validators, quorum_of, set_after};

pub fn check(changes: &[Change], client: &Client, force: bool) -> Result<()> {
    let proposed = changes.iter().rev().find_map(|change| match change {
        Change::SetRules { version, .. } => Some(*version),
        _ => None,
    });
    if proposed.is_none() && !changes_validators(changes) {
        return Ok(());
    }
    let governance = client.query(&GetGovernance::new())?;
    let in_force = governance.rules_version;
    let needed = proposed.or(governance.next_rules.map(|next| next.version)).unwrap_or(in_force);
    ensure!(
        proposed.is_none() || (in_force..=in_force + 1).contains(&needed),
        "nothing was sent: the ledger runs by version {in_force} of the rules, so name version {} to go on, \
         or {in_force} to call off a change (wrong_rules_version)",
        in_force + 1
    );
    // Every release knows version 1, and nothing may stand in the way of calling a change off.
    if needed == 1 || (needed == in_force && !changes_validators(changes)) {
        return Ok(());
    }
    let listed = client.query(&GetValidators::new())?;
    let next = listed.next.iter().flat_map(|next| &next.validators);
    let members = listed.validators.iter().chain(next).chain(&listed.observers);
    let able: Vec<_> = members
        .filter(|member| member.newest_rules_version >= Some(needed))
        .map(|member| member.key)
        .collect();
    let set = set_after(changes, &listed);
    let unable: Vec<_> = set.iter().filter(|(key, _)| !able.contains(key)).map(|(_, name)| *name).collect();
    let quorum = quorum_of(set.len());
    let finding = |names: &[&String]| {
        format!(
            "as far as this node sees, these do not run a release that knows version {needed} of the rules: {names:?}"
        )
    };
    ensure!(
        force || set.len() - unable.len() >= quorum,
        "nothing was sent: blocks need {quorum} of the {} validators, and {}. The chain would stop until they do. \
         Upgrade them first, or go on with --force if you are sure that such a release exists",
        set.len(),
        finding(&unable)
    );
    let observers = listed
        .observers
        .iter()
        .filter(|observer| !able.contains(&observer.key) && !set.contains_key(&observer.key));
    let outdated: Vec<_> = unable.into_iter().chain(observers.map(|observer| &observer.name)).collect();
    if !outdated.is_empty() {
        tracing::warn!("{}; each stops where those rules begin, until it is upgraded", finding(&outdated));
    }
    Ok(())
}
