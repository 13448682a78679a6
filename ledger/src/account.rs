//! An account: its balances, its nonces, and the restrictions on it.

mod amounts;

use std::collections::BTreeSet;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};

use self::amounts::Amounts;
use crate::limits::MAX_CANCELLED_AHEAD;
use crate::{Action, BalanceChange, Delta, Failure, Signers, Transaction};

/// An asset's index in [`crate::Registry::assets`]. It never changes, since assets are only appended.
pub type AssetId = u32;

/// What the state keeps under one key. Amounts are in base units.
#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Account {
    /// No other account has ever had it. An account need not have one.
    pub name: Option<Arc<str>>,
    /// The lowest nonce that is not used yet, and so that of the next transaction to run.
    pub next_nonce: u64,
    available: Amounts,
    /// `None` when it would be empty, as it is for most accounts.
    extras: Option<Arc<AccountExtras>>,
}

/// The fields that few accounts use. They are kept apart so that a plain account is small and cheap to copy.
#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct AccountExtras {
    pub held: Amounts,
    pub frozen: BTreeSet<AssetId>,
    pub signers: Option<Signers>,
    /// Nonces above the next one that a cancellation has used ahead of their turn.
    cancelled: BTreeSet<u64>,
    /// The number of its open holds and remembered swaps, which `MAX_RECORDS_PER_ACCOUNT` limits.
    pub records: u32,
}

impl Account {
    /// An account with no money and no nonce used.
    pub fn named(name: Option<&str>) -> Self {
        Self { name: name.map(Arc::from), ..Self::default() }
    }

    /// What the account can spend. Money that is on hold is not included.
    pub fn balance(&self, asset: AssetId) -> u128 {
        self.available.get(asset)
    }

    /// Overwrites the available balance, as when building block 0. The caller must keep the asset's supply in step.
    pub fn set_balance(&mut self, asset: AssetId, amount: u128) {
        self.available.set(asset, amount);
    }

    /// Adds to the available balance. The caller must keep the asset's supply in step.
    ///
    /// # Panics
    /// If the balance would pass `u128::MAX`.
    pub fn credit(&mut self, asset: AssetId, amount: u128) {
        self.available.add(asset, amount);
    }

    pub(crate) fn debit(&mut self, asset: AssetId, amount: u128) -> Result<(), Failure> {
        self.available.take(asset, amount)
    }

    /// The caller must have checked that the account has what the change takes.
    pub(crate) fn apply(&mut self, change: &BalanceChange) {
        self.available.shift(change.asset, change.available);
        if change.held != Delta::ZERO {
            self.edit(|extras| extras.held.shift(change.asset, change.held));
        }
    }

    /// What its open holds have set aside.
    pub fn held(&self, asset: AssetId) -> u128 {
        self.extras.as_ref().map_or(0, |extras| extras.held.get(asset))
    }

    /// The assets of which it has any, available or held. An asset of which it has both comes twice.
    pub fn assets(&self) -> impl Iterator<Item = AssetId> {
        self.amounts().map(|(asset, _)| asset)
    }

    /// Each available amount, then each held one.
    pub(crate) fn amounts(&self) -> impl Iterator<Item = (AssetId, u128)> {
        let held = self.extras.iter().flat_map(|extras| extras.held.iter());
        self.available.iter().chain(held)
    }

    /// Whether the asset's issuer has barred this account from paying it. It cannot receive it either, unless its
    /// [`Profile::may_receive`](crate::Profile::may_receive) says so.
    pub fn is_frozen(&self, asset: AssetId) -> bool {
        self.extras.as_ref().is_some_and(|extras| extras.frozen.contains(&asset))
    }

    /// The keys that sign for a joint account. `None` for any other account.
    pub fn signers(&self) -> Option<&Signers> {
        self.extras.as_ref()?.signers.as_ref()
    }

    pub(crate) fn record_count(&self) -> u32 {
        self.extras.as_ref().map_or(0, |extras| extras.records)
    }

    pub(crate) fn edit<T>(&mut self, edit: impl FnOnce(&mut AccountExtras) -> T) -> T {
        let result = edit(Arc::make_mut(self.extras.get_or_insert_default()));
        self.extras.take_if(|extras| **extras == AccountExtras::default());
        result
    }

    /// Whether a transaction has run with this nonce, so that no other can.
    pub fn has_used(&self, nonce: u64) -> bool {
        nonce < self.next_nonce
            || self.extras.as_ref().is_some_and(|extras| extras.cancelled.contains(&nonce))
    }

    /// Whether a cancellation has used a nonce above [`Self::next_nonce`].
    pub fn has_cancelled_ahead(&self) -> bool {
        self.extras.as_ref().is_some_and(|extras| !extras.cancelled.is_empty())
    }

    /// The first nonce above `nonce` that is not used yet.
    pub fn nonce_after(&self, nonce: u64) -> u64 {
        (nonce.saturating_add(1).max(self.next_nonce)..u64::MAX)
            .find(|later| !self.has_used(*later))
            .unwrap_or(u64::MAX)
    }

    /// Whether it is this transaction's turn: it has the next nonce, or it cancels a later one that is still free.
    /// The transaction must be this account's. Its expiry is not checked.
    pub fn may_run(&self, transaction: &Transaction) -> bool {
        let intent = transaction.intent();
        let has_room =
            || self.extras.as_ref().is_none_or(|extras| extras.cancelled.len() < MAX_CANCELLED_AHEAD);
        intent.nonce == self.next_nonce
            || (matches!(intent.action, Action::Cancel) && !self.has_used(intent.nonce) && has_room())
    }

    /// Marks a free nonce as used, and moves `next_nonce` past any that were cancelled ahead.
    pub(crate) fn use_nonce(&mut self, nonce: u64) {
        if nonce > self.next_nonce {
            self.edit(|extras| extras.cancelled.insert(nonce));
            return;
        }
        let next = self.nonce_after(nonce);
        if next > nonce + 1 {
            self.edit(|extras| extras.cancelled.retain(|cancelled| *cancelled > next));
        }
        self.next_nonce = next;
    }
}
