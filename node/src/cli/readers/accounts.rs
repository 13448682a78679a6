//! `account` and `accounts`.

use anyhow::Result;
use paxledger_client::api::FullAccount;
use paxledger_client::query::{Full, GetAccount, Limit, ListAccounts, ListAssets};

use super::state::show_state;
use crate::cli::common::args::AccountArgs;
use crate::cli::common::durations::duration;
use crate::cli::common::output::{Fields, api_name, print, print_json, printable};
use crate::cli::common::policy::describe_policy;
use crate::cli::common::resolver::{Resolver, time};
use crate::cli::common::target::Target;

#[derive(clap::Args)]
pub struct ListArgs {
    /// Only the accounts that this registrar has opened
    #[arg(long, value_name = "ACCOUNT")]
    opened_by: Option<String>,
    #[command(flatten)]
    target: Target,
}

pub fn show(AccountArgs { account, after, target }: &AccountArgs) -> Result<()> {
    let mut query = GetAccount::new(account);
    query.after = *after;
    show_state(&Full(query), target, |account, resolver| {
        let mut fields = Vec::from_iter(account.name.clone().map(|name| ("name", name)));
        fields.extend([("key", account.key.to_string()), ("next nonce", account.next_nonce.to_string())]);
        match &account.acts_for {
            Some(owner) => {
                fields.extend([("a key of", owner.to_string()), ("status", api_name(&account.sender_status))])
            }
            None => fields.extend(holdings(account, resolver).into_iter().chain(controls(account, resolver))),
        }
        fields
    })
}

fn holdings(account: &FullAccount, resolver: &Resolver) -> Fields {
    let mut fields: Fields =
        account.balances.iter().map(|(code, amount)| ("balance", resolver.money(amount.0, code))).collect();
    fields.extend(account.held.iter().map(|(code, amount)| ("held", resolver.money(amount.0, code))));
    fields.extend(account.frozen.iter().map(|code| {
        let extent = if account.may_receive.contains(code) { ", for payments out only" } else { "" };
        ("frozen for", format!("{code}{extent}"))
    }));
    fields.extend(account.approved_for.iter().map(|code| ("approved for", code.clone())));
    let has = |code| account.held.contains_key(code) || account.balances.get(code).is_some_and(|it| it.0 > 0);
    let assets = resolver.client.list_all(Full(ListAssets::new())).unwrap_or_default();
    for asset in assets.iter().filter(|asset| has(&asset.code)) {
        fields.extend(
            describe_policy(asset.policy).map(|powers| ("policy", format!("{}: {powers}", asset.code))),
        );
    }
    fields
}

fn controls(account: &FullAccount, resolver: &Resolver) -> Fields {
    let mut fields: Fields = account.signers.iter().flat_map(|joint| resolver.signers(joint)).collect();
    fields.extend(account.signing_key.map(|key| {
        // The nonces that count are now this key's.
        let nonce = resolver
            .client
            .account(&key.to_string())
            .map(|it| format!(" (its next nonce is {})", it.next_nonce));
        ("signing key", format!("{key}{}", nonce.unwrap_or_default()))
    }));
    fields.extend(account.custodian.iter().map(|custodian| {
        let found =
            resolver.client.query(&Full(paxledger_client::query::GetAccount::new(custodian.key.to_string())));
        let note = if found.is_ok_and(|found| found.suspended) {
            ", which is suspended, so this account cannot pay"
        } else {
            ""
        };
        ("custodian", format!("{custodian}{note}"))
    }));
    fields.extend(account.opened_by.iter().map(|registrar| ("opened by", registrar.to_string())));
    fields.extend(account.former_names.iter().map(|name| ("former name", name.clone())));
    if let Some(recovery) = &account.recovery {
        fields.push(("recovery by", format!("{}, after {}", recovery.account, duration(recovery.delay_ms))));
        fields.extend(recovery.new_key.zip(recovery.due_at).map(|(key, due_at)| {
            ("RECOVERING", format!("{key} takes over at {}, unless the account objects", time(due_at)))
        }));
    }
    fields.extend(account.suspended.then(|| ("suspended", "yes, by the admins".to_owned())));
    fields
}

/// One line for each account, printed as the pages arrive, since there may be millions.
pub fn list(ListArgs { opened_by, target }: &ListArgs) -> Result<()> {
    let (mut query, resolver) = (ListAccounts::new(), Resolver::unproven(target.client()?)?);
    query.opened_by.clone_from(opened_by);
    if target.json {
        return print_json(&resolver.client.list_all(Full(query))?);
    }
    for page in resolver.client.pages(Full(query), Limit::MAX) {
        page?.iter().try_for_each(|account| print(printable(&line(account, &resolver))))?;
    }
    Ok(())
}

fn line(account: &FullAccount, resolver: &Resolver) -> String {
    let mut parts = vec![account.key.to_string(), account.name.clone().unwrap_or_else(|| "-".to_owned())];
    let balances = account.balances.iter().filter(|(_, amount)| amount.0 > 0);
    parts.extend(balances.map(|(code, amount)| resolver.money(amount.0, code)));
    parts.extend(account.custodian.iter().map(|custodian| format!("(custodian {custodian})")));
    parts.extend(account.suspended.then(|| "(suspended)".to_owned()));
    parts.join("  ")
}
