//! Queries about accounts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use paxledger_api::query::{CheckOpenings, Full, GetAccount, Limit, ListAccounts};
use paxledger_api::service::{Failure, Reason};
use paxledger_api::{self as api, FullAccount, Opening, OpeningChecks, Page, RecoveryStatus, RefusedOpening};
use paxledger_crypto::PublicKey;
use paxledger_ledger::limits::MAX_NAME_BYTES;
use paxledger_ledger::{Account, AssetId, BaseUnits, Controller, Height, Snapshot, State, check_name};
use paxledger_store::Holding;

use super::page::{page, read_cursor};
use super::present::{party, sender_status};
use super::{AtHeight, Service};
use crate::limits::MAX_BALANCES_IN_PAGE;

/// The key for a name or a key, which may be a signing key.
pub fn key_of(account: &str, state: &State) -> Result<PublicKey, Failure> {
    let account = account.trim();
    let key =
        account.parse().ok().or_else(|| state.key_of(account)).filter(|key| state.account(key).is_some());
    key.ok_or_else(|| Reason::NotFound.because(format!("no account has the name or key {account:?}")))
}

/// An account as the API shows it. `balances` lists every asset, with 0 where the account has none. For a past
/// height, `earlier` has the amounts that have changed since.
fn account(
    key: PublicKey,
    account: &Account,
    earlier: &BTreeMap<AssetId, Holding>,
    state: &State,
) -> FullAccount {
    let assets = || state.registry().assets.iter().map(|asset| &asset.code).zip(0..);
    let holding = |id| earlier.get(&id).copied().unwrap_or(Holding::of(Some(account), id));
    let held = assets().filter(|(_, id)| holding(*id).held > 0);
    let plain = api::Account {
        key,
        name: account.name.as_deref().map(str::to_owned),
        next_nonce: account.next_nonce,
        balances: assets().map(|(code, id)| (code.clone(), BaseUnits(holding(id).available))).collect(),
        held: held.map(|(code, id)| (code.clone(), BaseUnits(holding(id).held))).collect(),
        frozen: assets().filter(|(_, id)| account.is_frozen(*id)).map(|(code, _)| code.clone()).collect(),
        signers: account.signers().cloned(),
    };
    with_profile(plain, state)
}

fn with_profile(plain: api::Account, state: &State) -> FullAccount {
    let (key, records, mut full) = (plain.key, state.records(), FullAccount::from(plain));
    let (profile, pending) = (records.profile(&key), records.pending_key(&key));
    let codes = |ids: &BTreeSet<AssetId>| {
        ids.iter().map(|id| state.registry().assets[*id as usize].code.clone()).collect()
    };
    match profile.controller {
        Some(Controller::Custodian(custodian)) => full.custodian = Some(party(&custodian, state)),
        controller => full.signing_key = controller.map(Controller::key),
    }
    full.sender_status = sender_status(records.check_sender(&key));
    full.acts_for = records.signing_key(&key).map(|signing| party(&signing.account, state));
    full.opened_by = profile.opened_by.map(|registrar| party(&registrar, state));
    full.recovery = profile.recovery.map(|recovery| {
        let (new_key, due_at) = pending.map(|pending| (pending.key, pending.due_at)).unzip();
        RecoveryStatus::new(party(&recovery.account, state), recovery.delay_ms, new_key, due_at)
    });
    full.suspended = profile.suspended_since.is_some();
    full.former_names = records.former_names(&key).to_vec();
    full.approved_for = codes(&profile.approved_for);
    full.may_receive = codes(&profile.may_receive);
    full
}

impl Service {
    pub(super) async fn get_account(self: Arc<Self>, Full(query): Full<GetAccount>) -> AtHeight<FullAccount> {
        if let Some(height) = query.height {
            return Ok((Some(height), self.account_as_of(&query.account, height).await?));
        }
        let key = key_of(&query.account, &self.chain.state())?;
        let (now, last) = {
            let recent = self.chain.recent();
            (recent.account(&key).unwrap_or_default(), recent.last().clone())
        };
        Ok((Some(last.header.height), account(key, &now, &BTreeMap::new(), &last.state)))
    }

    async fn account_as_of(&self, name: &str, height: Height) -> Result<FullAccount, Failure> {
        let last = self.indexed().await?;
        let (key, last_height) = (key_of(name, &last.state)?, last.header.height);
        if height > last_height {
            return Err(Reason::NotFound.because(format!("this node has no block {height}")));
        }
        let earlier = self
            .chain
            .read_disk(move |chain| chain.archive.holdings_before(&key, height + 1..=last_height))
            .await?;
        Ok(account(key, &last.state.account(&key).cloned().unwrap_or_default(), &earlier, &last.state))
    }

    pub(super) async fn list_accounts(
        self: Arc<Self>,
        Full(query): Full<ListAccounts>,
    ) -> AtHeight<Page<FullAccount>> {
        let (after, state) = (read_cursor(query.cursor)?, self.chain.state());
        let room = MAX_BALANCES_IN_PAGE / state.registry().assets.len().max(1);
        let limit = Limit::try_from(Some(query.limit.get().min(room))).unwrap_or(query.limit);
        let keys = match &query.opened_by {
            Some(registrar) => self.indexes.opened_by(
                key_of(registrar, &self.indexed().await?.state)?,
                after,
                limit.get() + 1,
            ),
            None => state.accounts_after(after).map(|(key, _)| *key).take(limit.get() + 1).collect(),
        };
        // Under one lock, so that a page has both ends of a payment or neither.
        let (Page { items, next }, last) = {
            let (recent, keys) = (self.chain.recent(), keys.into_iter().map(|key| (key, key)));
            (page(keys, limit, |key| (key, recent.account(&key).unwrap_or_default())), recent.last().clone())
        };
        let items =
            items.iter().map(|(key, now)| account(*key, now, &BTreeMap::new(), &last.state)).collect();
        Ok((Some(last.header.height), Page { items, next }))
    }
}

pub(super) fn check_openings(last: &Snapshot, query: CheckOpenings) -> Result<OpeningChecks, Failure> {
    let (state, mut checks) = (&last.state, OpeningChecks::new(Vec::new(), Vec::new()));
    let is_open = |Opening { key, name, .. }: &Opening| match key {
        Some(key) => state.is_account(key) && party(key, state).name == *name,
        None => name.as_ref().and_then(|name| state.key_of(name)).is_some_and(|key| {
            let profile = state.records().profile(&key);
            let Some(Controller::Custodian(custodian)) = profile.controller else { return false };
            profile.opened_by == Some(query.registrar)
                && query.custodian.is_none_or(|asked| asked == custodian)
        }),
    };
    let (mut indexes, mut unopened) = (Vec::new(), Vec::new());
    for (index, opening) in query.accounts.iter().enumerate() {
        let wrong = |cause| Reason::InvalidParameter.because(format!("accounts[{index}].name: {cause}"));
        opening.name.iter().try_for_each(|name| check_name(name, MAX_NAME_BYTES)).map_err(wrong)?;
        if is_open(opening) {
            checks.open.push(index);
        } else {
            indexes.push(index);
            unopened.push((opening.key, opening.name.as_deref()));
        }
    }
    for ((index, (_, name)), result) in
        indexes.into_iter().zip(&unopened).zip(last.check_openings(&query.registrar, &unopened))
    {
        let Err(failure) = result else { continue };
        let alike = name.filter(|_| failure == paxledger_ledger::Failure::LookAlike);
        let looks_like = alike.and_then(|name| party(&state.look_alikes(name).next()?, state).name);
        checks.refused.push(RefusedOpening::new(index, failure.reason().to_owned(), looks_like));
    }
    Ok(checks)
}
