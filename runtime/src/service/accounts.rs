//! Queries about accounts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use paxledger_api::query::{CheckOpenings, Full, GetAccount, Limit, ListAccounts};
use paxledger_api::service::{Failure, Reason};
use paxledger_api::{self as api, FullAccount, Opening, OpeningChecks, Page, RecoveryStatus, RefusedOpening};
use paxledger_crypto::PublicKey;
use paxledger_ledger::limits::MAX_NAME_BYTES;
use paxledger_ledger::{Account, AssetId, BaseUnits, Controller, Height, Snapshot, State, check_name};
use paxledger_store::{Holding, StoreError};

use super::page::{KeyCursor, page, page_of_keys};
use super::present::{party, sender_status};
use super::{AtHeight, Service};
use crate::limits::MAX_BALANCES_IN_PAGE;
use crate::view::ChainView;

/// The key for a name or a key, which may be a signing key.
pub fn key_of(account: &str, state: &State) -> Result<PublicKey, Failure> {
    let account = account.trim();
    let key =
        account.parse().ok().or_else(|| state.key_of(account)).filter(|key| state.account(key).is_some());
    key.ok_or_else(|| Reason::NotFound.because(format!("no account has the name or key {account:?}")))
}

/// The same, where a signing key stands for its account.
pub fn account_of(account: &str, state: &State) -> Result<PublicKey, Failure> {
    key_of(account, state).map(|key| owner_of(key, state))
}

/// The account that a signing key acts for, or else the key itself.
pub fn owner_of(key: PublicKey, state: &State) -> PublicKey {
    state.records().signing_key(&key).map_or(key, |signing| signing.account)
}

/// The account as of block `height`, or `None` if a later block has opened it. `last` must be indexed.
fn account_as_of(
    key: &PublicKey,
    height: Height,
    last: &Snapshot,
    chain: &ChainView,
) -> Result<Option<FullAccount>, StoreError> {
    // The list of a registrar's accounts may be ahead of `last`.
    let Some(now) = last.state.account(key) else { return Ok(None) };
    let later = height + 1..=last.header.height;
    let earlier = chain.archive.holdings_before(key, later.clone())?;
    let has_nothing =
        now.assets().all(|asset| earlier.contains_key(&asset)) && earlier.values().all(|it| it.total() == 0);
    let is_later = has_nothing && chain.archive.was_opened_in(key, later)?;
    Ok((!is_later).then(|| account(*key, now, &earlier, &last.state)))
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
        if let Some(height) = self.named_block(query.height, query.time).await? {
            let last = self.indexed().await?;
            let key = key_of(&query.account, &last.state)?;
            // Released programs expect zeros from before an account was opened.
            let read = self.chain.read_disk(move |chain| {
                let earlier = chain.archive.holdings_before(&key, height + 1..=last.header.height)?;
                Ok(account(
                    key,
                    &last.state.account(&key).cloned().unwrap_or_default(),
                    &earlier,
                    &last.state,
                ))
            });
            return Ok((Some(height), read.await?));
        }
        let key = key_of(&query.account, &self.chain.state())?;
        let (now, last) = {
            let recent = self.chain.recent();
            (recent.account(&key).unwrap_or_default(), recent.last().clone())
        };
        Ok((Some(last.header.height), account(key, &now, &BTreeMap::new(), &last.state)))
    }

    /// A list of one page counts what has become final since the last block, and so does one with `after`. Any other is as
    /// of one block, so that later pages can be read as of the same moment on any node.
    pub(super) async fn list_accounts(
        self: Arc<Self>,
        Full(query): Full<ListAccounts>,
    ) -> AtHeight<Page<FullAccount>> {
        let cursor = KeyCursor::read(query.cursor, self.chain.height())?;
        let named = self.listed_block(&cursor, query.height, query.time).await?;
        let last = self.indexed().await?;
        let room = MAX_BALANCES_IN_PAGE / last.state.registry().assets.len().max(1);
        let limit = Limit::try_from(Some(query.limit.get().min(room))).unwrap_or(query.limit);
        let registrar = query.opened_by.map(|registrar| account_of(&registrar, &last.state)).transpose()?;
        let scan_limit = limit.get() + 1;
        let keys: Vec<_> = match registrar {
            Some(registrar) => self.indexes.opened_by(registrar, cursor.after, scan_limit),
            None => last.state.accounts_after(cursor.after).map(|(key, _)| *key).take(scan_limit).collect(),
        };
        if named.is_none() && (keys.len() < scan_limit || query.after.is_some()) {
            return Ok(self.with_finals(&keys, limit));
        }
        let height = named.unwrap_or(last.header.height);
        let read = self.chain.read_disk(move |chain| {
            page_of_keys(&keys, scan_limit, (height, limit), |key| account_as_of(key, height, &last, chain))
        });
        Ok((Some(height), read.await?))
    }

    fn with_finals(&self, keys: &[PublicKey], limit: Limit) -> (Option<Height>, Page<FullAccount>) {
        // Under one lock, so that the page has both ends of a payment or neither.
        let (accounts, last): (Vec<_>, _) = {
            let recent = self.chain.recent();
            (keys.iter().map(|key| recent.account(key).unwrap_or_default()).collect(), recent.last().clone())
        };
        let items = keys.iter().zip(keys.iter().zip(&accounts));
        (
            Some(last.header.height),
            page(items, limit, |(key, now)| account(*key, now, &BTreeMap::new(), &last.state)),
        )
    }
}

pub(super) fn check_openings(last: &Snapshot, query: CheckOpenings) -> Result<OpeningChecks, Failure> {
    let (state, mut checks) = (&last.state, OpeningChecks::new(Vec::new(), Vec::new()));
    let has_had = |key: &PublicKey, name: &String| state.records().former_names(key).contains(name);
    let named =
        |name: &String| state.key_of(name).or_else(|| state.look_alikes(name).find(|key| has_had(key, name)));
    let is_open = |Opening { key, name, .. }: &Opening| match key {
        Some(key) => {
            state.is_account(key)
                && (party(key, state).name == *name || name.as_ref().is_some_and(|name| has_had(key, name)))
        }
        None => name.as_ref().and_then(named).is_some_and(|key| {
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
