//! What each balance change is in a set of books: its kind, and the account on its other side.

use paxledger_crypto::PublicKey;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Action, AssetId, BalanceChange, Delta, Hold, Transaction};

/// Why a balance has changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum PostingKind {
    /// The balance in the genesis file.
    Opening,
    /// One side of one leg of a transfer.
    Transfer,
    /// Money is put on hold. The total stays the same.
    Hold,
    /// A hold, or a part of one, is paid.
    Capture,
    /// A hold's recipient gives it back. The total stays the same.
    Release,
    /// A hold's time has run out. The total stays the same.
    Lapse,
    /// One side of one leg of a swap.
    Swap,
    /// An account's net position in one asset of a net swap.
    NetSwap,
    /// The issuer creates money.
    Mint,
    /// The issuer destroys money.
    Burn,
    /// One side of one part of a seizure.
    Seizure,
    /// A value that a later release has added.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

impl Transaction {
    /// The kind and the counterparty of the change at `index` in `changes`, which must be its
    /// [`balance_changes`](Self::balance_changes) with this `hold`. A burn has no counterparty, and nor has a net swap of
    /// more than two accounts.
    pub fn posting(
        &self,
        changes: &[BalanceChange],
        index: usize,
        hold: Option<&Hold>,
    ) -> (PostingKind, Option<PublicKey>) {
        let ((actor, action), account) = (self.effective_action(), changes[index].account);
        let paired = changes.get(index ^ 1).map(|other| other.account);
        // The payer's change comes first.
        let in_hold = hold.map(|hold| if index == 0 { hold.to } else { hold.from });
        match action {
            Action::Transfer(_) => (PostingKind::Transfer, paired),
            Action::Swap { .. } => (PostingKind::Swap, paired),
            Action::Seize(_) => (PostingKind::Seizure, paired),
            Action::Hold { leg, .. } => (PostingKind::Hold, Some(leg.to)),
            Action::Capture { .. } | Action::CapturePart { .. } => (PostingKind::Capture, in_hold),
            Action::Release { .. } => (PostingKind::Release, in_hold),
            Action::Mint(_) => (PostingKind::Mint, Some(*actor)),
            Action::Burn { .. } => (PostingKind::Burn, None),
            Action::NetSwap { terms, .. } => {
                let mut others =
                    terms.legs.iter().flat_map(|leg| [leg.from, leg.to]).filter(|key| *key != account);
                (PostingKind::NetSwap, others.next().filter(|first| others.all(|other| other == *first)))
            }
            // These change no balance.
            Action::Anchor(_)
            | Action::Cancel
            | Action::BackOut { .. }
            | Action::OpenAccounts(_)
            | Action::OpenJointAccount { .. }
            | Action::SetSigners(_)
            | Action::Freeze { .. }
            | Action::Unfreeze { .. }
            | Action::Joint { .. }
            | Action::Propose { .. }
            | Action::Approve { .. }
            | Action::Withdraw { .. }
            | Action::Evidence(_)
            | Action::ActFor { .. }
            | Action::Referenced { .. }
            | Action::ReplaceKey { .. }
            | Action::SetRecovery(_)
            | Action::OpenKeylessAccounts { .. }
            | Action::Rename { .. }
            | Action::FreezeOutgoing { .. }
            | Action::SetApproval { .. }
            | Action::ConsentToIssuer { .. } => (PostingKind::Unknown, None),
        }
    }
}

impl BalanceChange {
    /// What an account has in block 0, as a change from nothing.
    pub fn opening(account: PublicKey, asset: AssetId, available: u128, held: u128) -> Self {
        Self { account, asset, available: Delta::plus(available), held: Delta::plus(held) }
    }
}

impl Hold {
    /// The one change that its lapse makes.
    pub fn lapse_change(&self) -> BalanceChange {
        self.closing(0)[0]
    }
}
