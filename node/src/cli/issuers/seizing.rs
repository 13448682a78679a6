//! `seize`: an issuer takes money from an account, from its available balance first and then from its holds.

use std::cmp::Reverse;

use anyhow::{Context, Result, ensure};
use paxledger_client::ReferenceStatus;
use paxledger_client::api::AccountReference;
use paxledger_client::query::{Full, ListAccountHolds};
use paxledger_crypto::PublicKey;
use paxledger_ledger::limits::MAX_LISTED;
use paxledger_ledger::{Action, Leg, SeizedPart, Seizure};

use crate::cli::common::acting_account::Paying;
use crate::cli::common::args::PaymentArgs;
use crate::cli::common::reference::{conflict, status_of};
use crate::cli::common::resolver::Resolver;

#[derive(clap::Args)]
pub struct Args {
    /// The account to take it from. Its available balance goes first, and then its holds, the largest first
    account: String,
    #[command(flatten)]
    payment: PaymentArgs,
    #[command(flatten)]
    paying: Paying,
}

pub fn run(Args { account, payment, paying }: &Args) -> Result<()> {
    paying.run(|session| {
        let resolver = &session.resolver;
        let (account, leg) = (resolver.key(account)?, resolver.leg(payment)?);
        let parts = parts(&account, &leg, resolver).context("nothing was sent");
        // A repeat finds other sources than the first call did, or none, so only the total counts as its terms.
        if let Some(reference) = &paying.once.reference
            && let ReferenceStatus::Used(first, receipt) = status_of(
                &AccountReference::new(paying.acting.account(session)?, reference),
                &resolver.client,
            )?
        {
            return match first.effective_action().1 {
                same @ Action::Seize(seizure) if is_of(seizure, &account, &leg) => Ok(same.clone()),
                _ => Err(conflict(&receipt, resolver)),
            };
        }
        Ok(Action::Seize(Box::new(Seizure::new(account, leg.to, &leg.asset, parts?))))
    })
}

fn is_of(seizure: &Seizure, account: &PublicKey, leg: &Leg) -> bool {
    let total = seizure.parts.iter().try_fold(0u128, |total, part| total.checked_add(part.amount));
    (&seizure.account, &seizure.to, &seizure.asset, total) == (account, &leg.to, &leg.asset, Some(leg.amount))
}

fn parts(
    account: &PublicKey,
    Leg { asset, amount, .. }: &Leg,
    resolver: &Resolver,
) -> Result<Vec<SeizedPart>> {
    let (client, key) = (&resolver.client, account.to_string());
    let available = client.account(&key)?.balances.get(asset).map_or(0, |balance| balance.0);
    let mut holds =
        if available < *amount { client.list_all(Full(ListAccountHolds::new(key)))? } else { Vec::new() };
    holds.retain(|hold| hold.from.key == *account && hold.asset == *asset);
    let mut sources: Vec<_> =
        holds.iter().map(|hold| (Some(hold.id), hold.remaining.unwrap_or(hold.amount).0)).collect();
    sources.sort_by_key(|(id, size)| (Reverse(*size), *id));
    let (mut parts, mut left) = (Vec::new(), *amount);
    for (hold, size) in std::iter::once((None, available)).chain(sources) {
        let taken = size.min(left);
        parts.extend((taken > 0).then(|| SeizedPart::new(hold, taken)));
        left -= taken;
    }
    ensure!(
        left == 0,
        "{} has only {}, counting its holds (insufficient_funds)",
        resolver.name(account),
        resolver.money(amount - left, asset)
    );
    let most: u128 = parts.iter().take(MAX_LISTED).map(|part| part.amount).sum();
    ensure!(
        parts.len() <= MAX_LISTED,
        "one seizure has at most {MAX_LISTED} sources, and the largest come to {}; seize that first",
        resolver.money(most, asset)
    );
    Ok(parts)
}
