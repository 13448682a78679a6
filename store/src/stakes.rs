//! Which accounts a transaction concerns, and what it does to each.

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{
    Action, AssetId, Failure, Hold, HoldStatus, Outcome, State, Transaction, joint_account_key,
};

/// An account's part in a transaction. It may have several.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stake {
    pub account: PublicKey,
    pub asset: Option<AssetId>,
    /// To its total of available and held.
    pub gain: u128,
    pub loss: u128,
}

/// Who acts and how: the sender, or the joint account whose order it brings.
fn deed(transaction: &Transaction) -> (&PublicKey, &Action) {
    match &transaction.intent().action {
        Action::Joint { order, .. } => (&order.account, &order.action),
        action => (&transaction.intent().sender, action),
    }
}

/// The hold that it places, if it is of that kind.
pub(crate) fn hold_placed_by(transaction: &Transaction, state: &State) -> Option<Hold> {
    let (from, Action::Hold { leg, lapses_at }) = deed(transaction) else { return None };
    let (asset, status) = (state.asset_id(&leg.asset)?, HoldStatus::Open);
    Some(Hold { from: *from, to: leg.to, asset, amount: leg.amount, lapses_at: *lapses_at, status })
}

/// The id of the hold that it captures or releases.
pub(crate) fn hold_closed_by(transaction: &Transaction) -> Option<&Hash> {
    if let (_, Action::Capture { hold, .. } | Action::Release { hold }) = deed(transaction) {
        Some(hold)
    } else {
        None
    }
}

/// `state` is that after its block, or a later one. `hold` is the one that it closes.
///
/// One that has failed concerns only its sender, and a joint account that has signed for it.
pub(crate) fn stakes(
    transaction: &Transaction,
    outcome: Outcome,
    hold: Option<&Hold>,
    state: &State,
) -> Vec<Stake> {
    let (sender, (actor, action)) = (&transaction.intent().sender, deed(transaction));
    let mut stakes = Vec::with_capacity(2);
    let mut add =
        |account: &PublicKey, asset, gain, loss| stakes.push(Stake { account: *account, asset, gain, loss });
    let mut pay = |from: &PublicKey, to: &PublicKey, asset, amount| {
        add(from, asset, 0, amount);
        add(to, asset, amount, 0);
    };
    let id_of = |code: &str| state.asset_id(code);
    match (action, hold) {
        (Action::Transfer(legs), _) => {
            legs.iter().for_each(|leg| pay(actor, &leg.to, id_of(&leg.asset), leg.amount))
        }
        (Action::Hold { leg, .. }, _) => pay(actor, &leg.to, id_of(&leg.asset), 0),
        (Action::Capture { amount, .. }, Some(hold)) => {
            pay(&hold.from, &hold.to, Some(hold.asset), amount.unwrap_or(hold.amount))
        }
        (Action::Release { .. }, Some(hold)) => pay(&hold.from, &hold.to, Some(hold.asset), 0),
        (Action::Swap { terms, .. }, _) => {
            terms.legs.iter().for_each(|leg| pay(&leg.from, &leg.to, id_of(&leg.asset), leg.amount))
        }
        (Action::BackOut { terms }, _) => {
            terms.legs.iter().for_each(|leg| pay(&leg.from, &leg.to, id_of(&leg.asset), 0))
        }
        (Action::Freeze { account, asset } | Action::Unfreeze { account, asset }, _) => {
            pay(actor, account, id_of(asset), 0)
        }
        (Action::Mint(leg), _) => {
            add(actor, id_of(&leg.asset), 0, 0);
            add(&leg.to, id_of(&leg.asset), leg.amount, 0);
        }
        (Action::Burn { asset, amount }, _) => add(actor, id_of(asset), 0, *amount),
        (Action::OpenAccounts(accounts), _) => accounts.iter().for_each(|new| add(&new.key, None, 0, 0)),
        (Action::OpenJointAccount { .. }, _) => add(&joint_account_key(&transaction.id()), None, 0, 0),
        // The accused stands as the sender, and has sent nothing.
        (Action::Evidence(_), _) => return Vec::new(),
        _ => {}
    }
    let is_unsigned = matches!(
        outcome,
        Outcome::Failed(Failure::MissingSignature | Failure::NotJoint | Failure::UnknownAccount)
    );
    let actors = [sender, if is_unsigned { sender } else { actor }];
    if outcome != Outcome::Succeeded {
        stakes.retain(|stake| actors.contains(&&stake.account));
        stakes.iter_mut().for_each(|stake| (stake.gain, stake.loss) = (0, 0));
    }
    for account in actors {
        if stakes.iter().all(|stake| stake.account != *account) {
            stakes.push(Stake { account: *account, asset: None, gain: 0, loss: 0 });
        }
    }
    stakes
}
