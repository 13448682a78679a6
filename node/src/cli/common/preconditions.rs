//! What a command checks before it signs. A node's refusal of signed bytes proves nothing and leaves them in doubt,
//! and one overdraft holds up all of a custodian's later nonces.
//!
//! One node that sees no obstacle is enough, so that a faulty node cannot hold up a payment.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use paxledger_client::Client;
use paxledger_client::api::{FullAccount, SenderStatus};
use paxledger_client::query::{Full, GetAccount, GetGovernance};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Action;

use super::resolver::{Resolver, time};

/// Base units, by asset code.
pub type Totals<'a> = BTreeMap<&'a str, u128>;

pub fn reports_of(key: &PublicKey, client: &Client) -> Result<Vec<FullAccount>> {
    Ok(client.query_several(&Full(GetAccount::new(key.to_string())))?)
}

fn by_any(reports: &[FullAccount], check: impl Fn(&FullAccount) -> Result<()>) -> Result<()> {
    reports.iter().map(check).reduce(Result::or).unwrap_or(Ok(()))
}

/// Fails if the key has been replaced or has yet to take over, or if its account is suspended.
pub fn require_active(key: &PublicKey, client: &Client) -> Result<()> {
    by_any(&reports_of(key, client).unwrap_or_default(), |sender| match sender.sender_status {
        SenderStatus::KeyReplaced => {
            let account =
                sender.acts_for.iter().flat_map(|account| reports_of(&account.key, client)).flatten();
            let mut recoveries = account.filter_map(|account| account.recovery);
            match recoveries.find(|recovery| recovery.new_key == Some(*key)).and_then(|it| it.due_at) {
                Some(due_at) => bail!("this key takes over only at {} (key_replaced)", time(due_at)),
                None => bail!("this key does not act for its account, since another does (key_replaced)"),
            }
        }
        SenderStatus::Suspended => bail!("the admins have suspended this key's account (suspended)"),
        _ => Ok(()),
    })
}

/// The version of the rules that the next block runs by.
pub fn rules_version(client: &Client) -> Result<u32> {
    let found = client.query_as_of(&GetGovernance::new())?;
    let next =
        found.answer.next_rules.filter(|next| found.height.is_some_and(|last| next.from_height <= last + 1));
    Ok(next.map_or(found.answer.rules_version, |next| next.version))
}

pub fn require_rules(needed: u32, client: &Client) -> Result<()> {
    if needed == 1 {
        return Ok(());
    }
    let versions = client.query_several(&GetGovernance::new()).unwrap_or_default();
    if versions.is_empty() || versions.iter().any(|governance| governance.rules_version >= needed) {
        return Ok(());
    }
    let in_force = rules_version(client)?;
    ensure!(
        in_force >= needed,
        "this needs version {needed} of the rules, and the ledger runs by version {in_force}"
    );
    Ok(())
}

/// Fails unless `actor` can pay `totals` from `payer`, which is its own account or one in its custody. `come_to` leads up
/// to a total in an error.
pub fn require_payable(
    payer: &PublicKey,
    actor: &PublicKey,
    (come_to, totals): (&str, &Totals<'_>),
    resolver: &Resolver,
) -> Result<()> {
    by_any(&reports_of(payer, &resolver.client)?, |account| {
        let name = || if payer == actor { "the payer".to_owned() } else { resolver.name(payer) };
        ensure!(
            payer == actor || account.custodian.as_ref().is_some_and(|custodian| custodian.key == *actor),
            "{} is not in the custody of {} (not_controller)",
            name(),
            resolver.name(actor)
        );
        ensure!(totals.is_empty() || !account.suspended, "{} is suspended (suspended)", name());
        for (&asset, &total) in totals {
            let balance = account.balances.get(asset).map_or(0, |balance| balance.0);
            ensure!(
                !account.frozen.iter().any(|code| code == asset),
                "{} is frozen for {asset} (frozen)",
                name()
            );
            ensure!(
                total <= balance,
                "{come_to} {}, and {} has {} (insufficient_funds)",
                resolver.money(total, asset),
                name(),
                resolver.money(balance, asset)
            );
        }
        Ok(())
    })
}

/// Fails unless the account is in the custody of `actor`.
pub fn require_custodian(account: &PublicKey, actor: &PublicKey, resolver: &Resolver) -> Result<()> {
    require_payable(account, actor, ("", &Totals::new()), resolver)
}

/// For an action that `actor` takes for an account in its custody: checks the custody, and the funds for a payment.
pub fn require_sendable(action: &Action, actor: &PublicKey, resolver: &Resolver) -> Result<()> {
    let Action::ActFor { account, action } = action else { return Ok(()) };
    let legs = match action.innermost() {
        Action::Transfer(legs) => &legs[..],
        Action::Hold { leg, .. } => std::slice::from_ref(leg),
        _ => &[],
    };
    let mut totals = Totals::new();
    for leg in legs {
        let total = totals.entry(&leg.asset).or_default();
        *total = total.saturating_add(leg.amount);
    }
    require_payable(account, actor, ("it comes to", &totals), resolver)
}
