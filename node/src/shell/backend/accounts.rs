//! Queries about accounts, assets, holds and swaps.

use paxledger_client::api::{self, Page};
use paxledger_client::query::{GetAccount, GetAsset, GetHold, GetSwap, ListAccountHolds, ListAssets};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Asset, BaseUnits, Hold, HoldStatus, State};
use paxledger_rpc::{Failure, Reason};

use super::NodeBackend;
use super::page::{page, read_cursor};
use super::present::party;

pub fn key_of(account: &str, state: &State) -> Result<PublicKey, Failure> {
    let account = account.trim();
    let key =
        account.parse().ok().or_else(|| state.key_of(account)).filter(|key| state.account(key).is_some());
    key.ok_or_else(|| Reason::NotFound.because(format!("no account has the name or key {account:?}")))
}

fn asset(Asset { code, decimals, issuer, supply, frozen_accounts }: &Asset) -> api::Asset {
    api::Asset {
        code: code.clone(),
        decimals: *decimals,
        issuer: *issuer,
        supply: BaseUnits(*supply),
        frozen_accounts: *frozen_accounts,
    }
}

fn hold(id: Hash, hold: &Hold, state: &State) -> api::Hold {
    let (status, captured) = match hold.status {
        HoldStatus::Open => (api::HoldStatus::Open, None),
        HoldStatus::Captured(amount) => (api::HoldStatus::Captured, Some(BaseUnits(amount))),
        HoldStatus::Released => (api::HoldStatus::Released, None),
        HoldStatus::Lapsed => (api::HoldStatus::Lapsed, None),
    };
    api::Hold {
        id,
        from: party(&hold.from, state),
        to: party(&hold.to, state),
        asset: state.registry().assets[hold.asset as usize].code.clone(),
        amount: BaseUnits(hold.amount),
        lapses_at: hold.lapses_at,
        status,
        captured,
    }
}

impl NodeBackend {
    /// Every asset is under `balances`, those of which the account has none too.
    pub(super) fn get_account(&self, query: GetAccount) -> Result<api::Account, Failure> {
        let (key, account, state) = {
            let books = self.reports.books();
            let key = key_of(&query.account, &books.last().state)?;
            (key, books.account(&key).unwrap_or_default(), books.last().state.clone())
        };
        let assets = || state.registry().assets.iter().map(|asset| &asset.code).zip(0..);
        let held = assets().filter(|(_, id)| account.held(*id) > 0);
        Ok(api::Account {
            key,
            name: account.name.as_deref().map(str::to_owned),
            next_nonce: account.next_nonce,
            balances: assets().map(|(code, id)| (code.clone(), BaseUnits(account.balance(id)))).collect(),
            held: held.map(|(code, id)| (code.clone(), BaseUnits(account.held(id)))).collect(),
            frozen: assets().filter(|(_, id)| account.is_frozen(*id)).map(|(code, _)| code.clone()).collect(),
            signers: account.signers().cloned(),
        })
    }

    pub(super) fn list_assets(&self, query: ListAssets) -> Result<Page<api::Asset>, Failure> {
        let (state, first) = (self.state(), read_cursor(query.cursor)?.unwrap_or(0));
        Ok(page((1usize..).zip(&state.registry().assets).skip(first), query.limit, asset))
    }

    pub(super) fn get_asset(&self, query: GetAsset) -> Result<api::Asset, Failure> {
        let (state, code) = (self.state(), query.asset.trim());
        let id = state
            .asset_id(code)
            .ok_or_else(|| Reason::NotFound.because(format!("no asset has the code {code:?}")))?;
        Ok(asset(&state.registry().assets[id as usize]))
    }

    pub(super) fn get_hold(&self, GetHold { id, .. }: GetHold) -> Result<api::Hold, Failure> {
        let state = self.state();
        let unknown = || Reason::NotFound.because(format!("no hold has the id {id}, or it closed long ago"));
        Ok(hold(id, state.records().hold(&id).ok_or_else(unknown)?, &state))
    }

    pub(super) fn list_account_holds(&self, query: ListAccountHolds) -> Result<Page<api::Hold>, Failure> {
        let state = self.state();
        let after = read_cursor(query.cursor)?;
        let holds = state
            .records()
            .holds_after(&key_of(&query.account, &state)?, after)
            .map(|listed| (listed.cursor, listed));
        Ok(page(holds, query.limit, |listed| hold(listed.id, listed.record, &state)))
    }

    pub(super) fn get_swap(&self, GetSwap { id, .. }: GetSwap) -> Result<api::Swap, Failure> {
        let state = self.state();
        let unknown = || {
            Reason::NotFound.because(format!(
                "the swap {id} has neither run nor been backed out of, or it has lapsed since"
            ))
        };
        let swap = state.records().swap(&id).ok_or_else(unknown)?;
        let status = if swap.has_run { api::SwapStatus::Executed } else { api::SwapStatus::BackedOut };
        Ok(api::Swap {
            id,
            status,
            by: party(&swap.by, &state),
            block: swap.height,
            lapses_at: swap.lapses_at,
        })
    }
}
