//! Balance changes: what execution reports each time that it moves money.
//!
//! `action/effects.rs` says which changes each action makes. The executor applies exactly those, and keeps
//! them with the state that the block leads to. Read them with [`crate::Snapshot::balance_changes`].

use paxledger_crypto::{Hash, PublicKey};

use crate::AssetId;

/// A signed amount in base units. An `i128` would not do, since a balance can be any `u128`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
// A block keeps four of these for each transfer, and the alignment of a `u128` would double their size.
#[repr(Rust, packed(4))]
pub struct Delta {
    magnitude: u128,
    /// Never true of zero, so that equal amounts compare equal.
    is_negative: bool,
}

impl Delta {
    pub(crate) const ZERO: Self = Self { magnitude: 0, is_negative: false };

    pub(crate) fn plus(amount: u128) -> Self {
        Self { magnitude: amount, is_negative: false }
    }

    pub(crate) fn minus(amount: u128) -> Self {
        Self { magnitude: amount, is_negative: amount > 0 }
    }

    /// How much it adds, or 0 if it is negative.
    pub fn gain(self) -> u128 {
        if self.is_negative { 0 } else { self.magnitude }
    }

    /// How much it takes away, or 0 if it is positive.
    pub fn loss(self) -> u128 {
        if self.is_negative { self.magnitude } else { 0 }
    }
}

/// In decimal, with a minus sign if it is negative.
impl std::fmt::Display for Delta {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{}", if self.is_negative { "-" } else { "" }, { self.magnitude })
    }
}

/// One change to what one account has of one asset. At least one of its two amounts is not zero.
///
/// Each leg of a payment makes two: the payer's, then the recipient's. They are not netted, even within one account,
/// except in a net swap.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "posting")]
pub struct BalanceChange {
    /// The account whose balance changes, which need not be the transaction's sender.
    pub account: PublicKey,
    /// Look it up in [`Registry::assets`](crate::Registry::assets) for its code and decimals.
    pub asset: AssetId,
    /// The change to what the account can spend.
    pub available: Delta,
    /// The change to what its open holds have set aside.
    pub held: Delta,
}

impl BalanceChange {
    /// The change to available and held together. It is zero when a hold is placed, is released or lapses.
    pub fn total(&self) -> Delta {
        // Neither sum can pass the asset's supply.
        let gain = self.available.gain() + self.held.gain();
        let loss = self.available.loss() + self.held.loss();
        if gain >= loss { Delta::plus(gain - loss) } else { Delta::minus(loss - gain) }
    }
}

/// What made some of a block's balance changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// A transaction that succeeded. One that fails changes no balance.
    #[non_exhaustive]
    Transaction {
        /// Its index in [`Block::entries`](crate::Block::entries).
        index: u32,
        /// Its id.
        id: Hash,
    },
    /// A hold's time ran out, and its money went back to the payer with no transaction.
    #[non_exhaustive]
    Lapse {
        /// The hold's id.
        hold: Hash,
    },
}

/// Every balance change of one block, in the order of execution: the commuting part, lapses, then the ordered part.
///
/// Making a block and replaying it give the same list. It is neither hashed nor stored.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct BalanceChanges {
    changes: Vec<BalanceChange>,
    /// Each cause, with the index in `changes` at which its own end.
    causes: Vec<(Cause, usize)>,
}

impl BalanceChanges {
    /// The changes without their causes.
    pub fn all(&self) -> &[BalanceChange] {
        &self.changes
    }

    /// Each transaction or lapse that changed a balance, with its changes.
    pub fn by_cause(&self) -> impl Iterator<Item = (Cause, &[BalanceChange])> {
        let mut start = 0;
        self.causes
            .iter()
            .map(move |&(cause, end)| (cause, &self.changes[std::mem::replace(&mut start, end)..end]))
    }

    /// Makes room for this many transfers of one leg.
    pub(crate) fn reserve(&mut self, transfers: usize) {
        self.changes.reserve(2 * transfers);
        self.causes.reserve(transfers);
    }

    pub(crate) fn clear(&mut self) {
        self.changes.clear();
        self.causes.clear();
    }

    /// Adds the changes of one cause. A cause that has none is not listed.
    pub(crate) fn record(&mut self, cause: Cause, changes: &[BalanceChange]) {
        if !changes.is_empty() {
            self.changes.extend_from_slice(changes);
            self.causes.push((cause, self.changes.len()));
        }
    }
}
