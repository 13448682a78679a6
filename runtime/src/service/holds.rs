//! Queries about holds and swaps.

use paxledger_api::query::{Full, GetHold, GetSwap, ListAccountHolds};
use paxledger_api::service::{Failure, Reason};
use paxledger_api::{self as api, FullHold, Page};
use paxledger_crypto::Hash;
use paxledger_ledger::{BaseUnits, Hold, HoldStatus, Snapshot, State};

use super::accounts::key_of;
use super::page::{page, read_cursor};
use super::present::party;

fn hold(id: Hash, hold: &Hold, state: &State) -> FullHold {
    let (drawn, if_any) = (state.records().drawn(&id), |amount| (amount > 0).then_some(BaseUnits(amount)));
    let (status, captured_last) = match hold.status {
        HoldStatus::Open => (api::HoldStatus::Open, 0),
        HoldStatus::Captured(amount) => (api::HoldStatus::Captured, amount),
        HoldStatus::Released if hold.amount == 0 => (api::HoldStatus::Seized, 0),
        HoldStatus::Released => (api::HoldStatus::Released, 0),
        HoldStatus::Lapsed => (api::HoldStatus::Lapsed, 0),
    };
    let mut full = FullHold::from(api::Hold {
        id,
        from: party(&hold.from, state),
        to: party(&hold.to, state),
        asset: state.registry().assets[hold.asset as usize].code.clone(),
        amount: BaseUnits(hold.amount + drawn.captured + drawn.seized),
        lapses_at: hold.lapses_at,
        status,
        captured: if_any(drawn.captured + captured_last),
    });
    full.remaining = (hold.status == HoldStatus::Open).then_some(BaseUnits(hold.amount));
    full.seized = if_any(drawn.seized);
    full
}

pub(super) fn get_hold(state: &State, Full(GetHold { id, .. }): Full<GetHold>) -> Result<FullHold, Failure> {
    let unknown = || Reason::NotFound.because(format!("no hold has the id {id}, or it closed long ago"));
    Ok(hold(id, state.records().hold(&id).ok_or_else(unknown)?, state))
}

pub(super) fn list_account_holds(
    state: &State,
    Full(query): Full<ListAccountHolds>,
) -> Result<Page<FullHold>, Failure> {
    let holds = state.records().holds_after(&key_of(&query.account, state)?, read_cursor(query.cursor)?);
    let holds = holds.map(|listed| (listed.cursor, listed));
    Ok(page(holds, query.limit, |listed| hold(listed.id, listed.record, state)))
}

pub(super) fn get_swap(last: &Snapshot, GetSwap { id, .. }: GetSwap) -> Result<api::Swap, Failure> {
    let state = &last.state;
    let unknown = || {
        Reason::NotFound
            .because(format!("the swap {id} has neither run nor been backed out of, or it has lapsed since"))
    };
    let swap = state.records().swap(&id).ok_or_else(unknown)?;
    let status = if swap.has_run { api::SwapStatus::Executed } else { api::SwapStatus::BackedOut };
    Ok(api::Swap { id, status, by: party(&swap.by, state), block: swap.height, lapses_at: swap.lapses_at })
}
