//! What the state keeps beside accounts, each under its id: holds, swaps, proposals and evidence, and the kinds that
//! `profile.rs`, `policy.rs` and `reference.rs` define.

mod index;
mod records;

use std::collections::BTreeSet;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::PublicKey;

pub(crate) use self::index::IndexKind;
pub(crate) use self::records::share_profiles;
pub use self::records::{Listed, Records};
use crate::profile::FormerNames;
use crate::{
    AssetId, AssetPolicy, Change, Evidence, Height, PendingIssuer, PendingKey, Profile, ReservedPrefix,
    SigningKey, UsedReference,
};

/// Money that a payer has set aside for a recipient. Its id is that of the transaction that placed it.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Hold {
    /// The payer, in whose held balance the money is while the hold is open.
    pub from: PublicKey,
    /// The only account that it can be paid to.
    pub to: PublicKey,
    /// An index into [`Registry::assets`](crate::Registry::assets).
    pub asset: AssetId,
    /// What is set aside, in base units. It stays the same after the hold has closed. What has been [`Drawn`] from the
    /// hold is not included.
    pub amount: u128,
    /// Once a block has reached this time, in Unix milliseconds, it can no longer be captured.
    pub lapses_at: u64,
    /// Whether it is open, or how it closed.
    pub status: HoldStatus,
}

/// What has left a hold while that stayed open, in base units.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct Drawn {
    /// Paid to the recipient, in parts.
    pub captured: u128,
    /// Taken by the asset's issuer.
    pub seized: u128,
}

/// A hold starts open, and closes once.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum HoldStatus {
    /// It may be past its `lapses_at`, if no block has cleared it yet.
    Open = 0,
    /// The recipient got this amount, and the payer the rest.
    Captured(u128) = 1,
    /// The recipient gave it all back, or the issuer seized all of it.
    Released = 2,
    /// Its time ran out, and the payer got it all back.
    Lapsed = 3,
}

/// A swap that has run, or that a party has backed out of. It is kept until its terms lapse, so that they cannot
/// run again.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct EndedSwap {
    /// The account that sent the swap or backed out. The record counts against that account's limit.
    pub by: PublicKey,
    /// False if a party backed out.
    pub has_run: bool,
    /// The block in which it ended.
    pub height: Height,
    /// That of its terms, in Unix milliseconds.
    pub lapses_at: u64,
}

/// A governance proposal. Its id is that of the transaction that opened it.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Proposal {
    /// The admin that opened it, which alone may withdraw it.
    pub proposer: PublicKey,
    /// The block in which it was opened.
    pub height: Height,
    /// They run in order, all or none.
    pub changes: Vec<Change>,
    /// When it can no longer be approved, in Unix milliseconds.
    pub lapses_at: u64,
    /// All who have ever approved. Only those who are still admins, and are not suspended, count.
    pub approvals: BTreeSet<PublicKey>,
    /// Whether it is open, or how it closed.
    pub status: ProposalStatus,
}

/// A proposal starts open, and closes once.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum ProposalStatus {
    /// It may be past its `lapses_at`, if no block has cleared it yet.
    Open = 0,
    /// Its changes ran, in the block at this height.
    Executed(Height) = 1,
    /// Its proposer closed it.
    Withdrawn = 2,
    /// Its time ran out before enough admins had approved.
    Lapsed = 3,
}

/// Evidence that the chain has accepted. It is kept for good, and carries no penalty by itself.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct Offence {
    /// The validator's node key.
    pub accused: PublicKey,
    /// The block that holds the evidence.
    pub height: Height,
    /// The first proof against this validator in its epoch.
    pub evidence: Evidence,
}

/// Large kinds are behind a pointer, since a ledger may have a record for each account.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub(crate) enum Record {
    Hold(Arc<Hold>) = 0,
    Swap(Arc<EndedSwap>) = 1,
    Proposal(Arc<Proposal>) = 2,
    Offence(Arc<Offence>) = 3,
    DrawnHold(Arc<(Hold, Drawn)>) = 4,
    Profile(Arc<Profile>) = 5,
    SigningKey(Arc<SigningKey>) = 6,
    PendingKey(Arc<PendingKey>) = 7,
    FormerNames(Arc<FormerNames>) = 8,
    Policy(AssetPolicy) = 9,
    PendingIssuer(Arc<PendingIssuer>) = 10,
    Prefix(Arc<ReservedPrefix>) = 11,
    Reference(Arc<UsedReference>) = 12,
    ForgottenThrough(Height) = 13,
}

impl Record {
    pub fn of_hold(hold: Hold, drawn: Drawn) -> Self {
        if drawn == Drawn::default() {
            Self::Hold(Arc::new(hold))
        } else {
            Self::DrawnHold(Arc::new((hold, drawn)))
        }
    }

    pub fn hold(&self) -> Option<&Hold> {
        if let Self::DrawnHold(drawn) = self {
            Some(&drawn.0)
        } else if let Self::Hold(hold) = self {
            Some(hold)
        } else {
            None
        }
    }
}

#[derive(Debug, Clone, BorshSerialize, BorshDeserialize)]
pub(crate) struct StoredRecord {
    pub record: Record,
    /// For a closed hold or proposal, how many of its kind were closed before it. The lowest is forgotten first.
    closed: Option<u64>,
}
