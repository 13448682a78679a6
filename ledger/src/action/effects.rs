//! What each action does to balances when it succeeds. Nothing else works that out.
//!
//! The executor checks an action's rule, and then applies these changes. They follow from the transaction and the
//! hold that it closes, and not from any balance, so a query gets the same ones long after the block's state is gone.

use std::collections::BTreeMap;

use paxledger_crypto::{Hash, PublicKey};
use smallvec::SmallVec;

use crate::{
    Action, AssetId, BalanceChange, Delta, Hold, HoldStatus, Seizure, State, SwapTerms, Transaction,
};

/// The changes of one transaction or lapse. Those of a transfer with one leg need no allocation.
pub(crate) type Effects = SmallVec<[BalanceChange; 2]>;

fn debit(account: &PublicKey, asset: AssetId, amount: u128) -> BalanceChange {
    BalanceChange { account: *account, asset, available: Delta::minus(amount), held: Delta::ZERO }
}

fn credit(account: &PublicKey, asset: AssetId, amount: u128) -> BalanceChange {
    BalanceChange { account: *account, asset, available: Delta::plus(amount), held: Delta::ZERO }
}

/// Takes money out of what an account has on hold.
fn unhold(account: &PublicKey, asset: AssetId, amount: u128) -> BalanceChange {
    BalanceChange { account: *account, asset, available: Delta::ZERO, held: Delta::minus(amount) }
}

/// What each account loses or gains by a swap, in each asset: the debits, then the credits, each by account and asset.
pub(crate) fn net_positions(terms: &SwapTerms, state: &State) -> impl Iterator<Item = BalanceChange> + use<> {
    let mut sums = BTreeMap::<_, [u128; 2]>::new();
    for leg in &terms.legs {
        for (side, account) in [leg.from, leg.to].into_iter().enumerate() {
            if let Some(asset) = state.asset_id(&leg.asset) {
                let sum = &mut sums.entry((account, asset)).or_default()[side];
                // The checks of form keep each asset's total within bounds.
                *sum = sum.saturating_add(leg.amount);
            }
        }
    }
    let (mut debits, mut credits) = (Vec::new(), Vec::new());
    for ((account, asset), [paid, received]) in sums {
        debits.extend((paid > received).then(|| debit(&account, asset, paid - received)));
        credits.extend((received > paid).then(|| credit(&account, asset, received - paid)));
    }
    debits.into_iter().chain(credits)
}

impl Transaction {
    /// The balance changes that execution makes and reports if this transaction succeeds.
    ///
    /// Use it where [`Snapshot::balance_changes`](crate::Snapshot::balance_changes) is not at hand: for a transfer
    /// that is final before its block, or for a transaction of an old block. `state` only gives assets their ids, so
    /// any state that has those assets will do. `hold` must be the one that [`Self::closed_hold`] names, with the amount that it had then; without it,
    /// a capture or a release yields nothing.
    pub fn balance_changes(
        &self,
        hold: Option<&Hold>,
        state: &State,
    ) -> impl Iterator<Item = BalanceChange> + use<> {
        let (actor, action) = self.effective_action();
        action.effects(actor, hold, state).into_iter()
    }

    /// The id of the hold that it captures, in whole or in part, or releases.
    pub fn closed_hold(&self) -> Option<&Hash> {
        self.effective_action().1.closed_hold()
    }

    /// The hold that it places if it succeeds. The hold's id is the transaction's.
    /// `None` for any other action, and if `state` lacks the asset.
    pub fn placed_hold(&self, state: &State) -> Option<Hold> {
        let (from, Action::Hold { leg, lapses_at }) = self.effective_action() else { return None };
        let (asset, status) = (state.asset_id(&leg.asset)?, HoldStatus::Open);
        Some(Hold { from: *from, to: leg.to, asset, amount: leg.amount, lapses_at: *lapses_at, status })
    }
}

impl Action {
    /// The changes of this action alone, when `actor` takes it. Each debit comes before the credit that it funds,
    /// so no balance passes its asset's supply on the way.
    pub(crate) fn effects(&self, actor: &PublicKey, hold: Option<&Hold>, state: &State) -> Effects {
        let mut effects = Effects::new();
        let mut pay = |from, to, code: &str, amount| {
            if let Some(asset) = state.asset_id(code) {
                effects.extend([debit(from, asset, amount), credit(to, asset, amount)]);
            }
        };
        match self {
            Self::Transfer(legs) => legs.iter().for_each(|leg| pay(actor, &leg.to, &leg.asset, leg.amount)),
            Self::Swap { terms, .. } => {
                terms.legs.iter().for_each(|leg| pay(&leg.from, &leg.to, &leg.asset, leg.amount))
            }
            Self::Hold { leg, .. } => effects.extend(state.asset_id(&leg.asset).map(|asset| BalanceChange {
                held: Delta::plus(leg.amount),
                ..debit(actor, asset, leg.amount)
            })),
            Self::Capture { amount, .. } => {
                effects.extend(hold.into_iter().flat_map(|hold| hold.closing(amount.unwrap_or(hold.amount))))
            }
            Self::Release { .. } => effects.extend(hold.into_iter().flat_map(|hold| hold.closing(0))),
            Self::Mint(leg) => {
                effects.extend(state.asset_id(&leg.asset).map(|asset| credit(&leg.to, asset, leg.amount)))
            }
            Self::Burn { asset, amount } => {
                effects.extend(state.asset_id(asset).map(|asset| debit(actor, asset, *amount)))
            }
            Self::CapturePart { amount, .. } => effects.extend(hold.into_iter().flat_map(|hold| {
                [unhold(&hold.from, hold.asset, *amount), credit(&hold.to, hold.asset, *amount)]
            })),
            Self::NetSwap { terms, .. } => effects.extend(net_positions(terms, state)),
            Self::Seize(seizure) => {
                let Seizure { account, to, asset, parts } = &**seizure;
                for (asset, part) in state.asset_id(asset).into_iter().cycle().zip(parts) {
                    let take = if part.hold.is_some() { unhold } else { debit };
                    effects.extend([take(account, asset, part.amount), credit(to, asset, part.amount)]);
                }
            }
            // A wrapper's changes are those of the action within it.
            Self::Joint { .. }
            | Self::ActFor { .. }
            | Self::Referenced { .. }
            | Self::ReplaceKey { .. }
            | Self::SetRecovery(_)
            | Self::OpenKeylessAccounts { .. }
            | Self::Rename { .. }
            | Self::FreezeOutgoing { .. }
            | Self::SetApproval { .. }
            | Self::ConsentToIssuer { .. }
            | Self::Anchor(_)
            | Self::Cancel
            | Self::BackOut { .. }
            | Self::OpenAccounts(_)
            | Self::OpenJointAccount { .. }
            | Self::SetSigners(_)
            | Self::Freeze { .. }
            | Self::Unfreeze { .. }
            | Self::Propose { .. }
            | Self::Approve { .. }
            | Self::Withdraw { .. }
            | Self::Evidence(_) => {}
        }
        effects
    }

    /// The id of the hold that [`Self::effects`] needs.
    pub(crate) fn closed_hold(&self) -> Option<&Hash> {
        match self {
            Self::Capture { hold, .. } | Self::CapturePart { hold, .. } | Self::Release { hold } => {
                Some(hold)
            }
            // A seizure states all that its changes need.
            Self::Seize(_)
            | Self::ActFor { .. }
            | Self::Referenced { .. }
            | Self::ReplaceKey { .. }
            | Self::SetRecovery(_)
            | Self::OpenKeylessAccounts { .. }
            | Self::Rename { .. }
            | Self::NetSwap { .. }
            | Self::FreezeOutgoing { .. }
            | Self::SetApproval { .. }
            | Self::ConsentToIssuer { .. }
            | Self::Transfer(_)
            | Self::Anchor(_)
            | Self::Cancel
            | Self::Hold { .. }
            | Self::Swap { .. }
            | Self::BackOut { .. }
            | Self::OpenAccounts(_)
            | Self::OpenJointAccount { .. }
            | Self::SetSigners(_)
            | Self::Mint(_)
            | Self::Burn { .. }
            | Self::Freeze { .. }
            | Self::Unfreeze { .. }
            | Self::Joint { .. }
            | Self::Propose { .. }
            | Self::Approve { .. }
            | Self::Withdraw { .. }
            | Self::Evidence(_) => None,
        }
    }
}

impl Hold {
    /// The changes that close the hold: the recipient gets `paid`, up to all of it, and the payer gets the rest back.
    pub(crate) fn closing(&self, paid: u128) -> Effects {
        let paid = paid.min(self.amount);
        let refund = credit(&self.from, self.asset, self.amount - paid);
        let payer = BalanceChange { held: Delta::minus(self.amount), ..refund };
        std::iter::once(payer).chain((paid > 0).then(|| credit(&self.to, self.asset, paid))).collect()
    }
}
