//! What each action does to balances when it succeeds. Nothing else works that out.
//!
//! The executor checks an action's rule, and then applies these changes. They follow from the transaction and the
//! hold that it closes, and not from any balance, so a query gets the same ones long after the block's state is gone.

use paxledger_crypto::{Hash, PublicKey};
use smallvec::SmallVec;

use crate::{Action, AssetId, BalanceChange, Delta, Hold, HoldStatus, State, Transaction};

/// The changes of one transaction or lapse. Those of a transfer with one leg need no allocation.
pub(crate) type Effects = SmallVec<[BalanceChange; 2]>;

fn debit(account: &PublicKey, asset: AssetId, amount: u128) -> BalanceChange {
    BalanceChange { account: *account, asset, available: Delta::minus(amount), held: Delta::ZERO }
}

fn credit(account: &PublicKey, asset: AssetId, amount: u128) -> BalanceChange {
    BalanceChange { account: *account, asset, available: Delta::plus(amount), held: Delta::ZERO }
}

impl Transaction {
    /// The balance changes that execution makes and reports if this transaction succeeds.
    ///
    /// Use it where [`Snapshot::balance_changes`](crate::Snapshot::balance_changes) is not at hand: for a transfer
    /// that is final before its block, or for a transaction of an old block. `state` only gives assets their ids, so
    /// any state that has those assets will do. `hold` must be the one that [`Self::closed_hold`] names; without it,
    /// a capture or a release yields nothing.
    pub fn balance_changes(
        &self,
        hold: Option<&Hold>,
        state: &State,
    ) -> impl Iterator<Item = BalanceChange> + use<> {
        let (actor, action) = self.effective_action();
        action.effects(actor, hold, state).into_iter()
    }

    /// The id of the hold that it captures or releases, directly or by a joint order.
    pub fn closed_hold(&self) -> Option<&Hash> {
        self.effective_action().1.closed_hold()
    }

    /// The hold that it places if it succeeds, directly or by a joint order. The hold's id is the transaction's.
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
            // An order's changes are those of the action that it wraps.
            Self::Joint { .. }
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
            Self::Capture { hold, .. } | Self::Release { hold } => Some(hold),
            Self::Transfer(_)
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
