//! What each action states about itself: its class, its first rules version and the signatures that it carries.
//!
//! No match here or in the sibling modules has a wildcard arm, so a new action does not compile until it has an
//! answer in each. Code outside this crate calls these methods, since its own matches must have a wildcard.

use paxledger_crypto::Hash;

use crate::{Action, Change, Cosignature, Rules, appointment_id};

/// How an action becomes final.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Class {
    /// It can be final before any block holds it (the fast path), if it succeeds whatever other senders do.
    /// Otherwise it runs as an ordered action. [`Commuting`](crate::Commuting) decides which.
    Commuting,
    /// Its outcome depends on its position among other transactions, so it is final only in a block.
    Ordered,
    /// It uses no nonce, changes no balance and cannot fail, so it conflicts with nothing.
    Universal,
}

impl Action {
    /// How the action becomes final under the given rules.
    ///
    /// A later version may let an ordered action commute. An action is universal under every version or under none.
    pub fn class(&self, rules: Rules) -> Class {
        match self {
            Self::Transfer(_) => Class::Commuting,
            Self::Hold { .. }
            | Self::Capture { .. }
            | Self::Release { .. }
            | Self::Mint(_)
            | Self::Burn { .. } => {
                if rules.version() >= 2 {
                    Class::Commuting
                } else {
                    Class::Ordered
                }
            }
            Self::CapturePart { .. } => Class::Commuting,
            Self::ActFor { action, .. } | Self::Referenced { action, .. } => match action.class(rules) {
                Class::Commuting => Class::Commuting,
                Class::Ordered | Class::Universal => Class::Ordered,
            },
            Self::Anchor(_) | Self::Evidence(_) => Class::Universal,
            Self::Cancel
            | Self::ReplaceKey { .. }
            | Self::SetRecovery(_)
            | Self::OpenKeylessAccounts { .. }
            | Self::Rename { .. }
            | Self::NetSwap { .. }
            | Self::FreezeOutgoing { .. }
            | Self::SetApproval { .. }
            | Self::Seize(_)
            | Self::ConsentToIssuer { .. }
            | Self::Swap { .. }
            | Self::BackOut { .. }
            | Self::OpenAccounts(_)
            | Self::OpenJointAccount { .. }
            | Self::SetSigners(_)
            | Self::Freeze { .. }
            | Self::Unfreeze { .. }
            | Self::Joint { .. }
            | Self::Propose { .. }
            | Self::Approve { .. }
            | Self::Withdraw { .. } => Class::Ordered,
        }
    }

    /// Whether its class is [`Class::Universal`], which no rules version changes.
    pub fn is_universal(&self) -> bool {
        self.class(Rules::FIRST) == Class::Universal
    }

    /// The first version of the rules under which it may run. That covers what it carries: a wrapped action,
    /// or a proposal's changes.
    pub fn first_rules_version(&self) -> u32 {
        self.first_version_by(Self::own_first_version)
    }

    /// The same, by a table that gives each action's version apart from any action that it wraps.
    pub(crate) fn first_version_by(&self, table: fn(&Self) -> u32) -> u32 {
        table(self).max(self.inner().map_or(1, |action| action.first_version_by(table)))
    }

    fn own_first_version(&self) -> u32 {
        match self {
            Self::Propose { changes, .. } => {
                changes.iter().map(Change::first_rules_version).fold(1, u32::max)
            }
            Self::Transfer(_)
            | Self::Anchor(_)
            | Self::Cancel
            | Self::Hold { .. }
            | Self::Capture { .. }
            | Self::Release { .. }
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
            | Self::Approve { .. }
            | Self::Withdraw { .. }
            | Self::Evidence(_) => 1,
            Self::ActFor { .. }
            | Self::Referenced { .. }
            | Self::ReplaceKey { .. }
            | Self::SetRecovery(_)
            | Self::OpenKeylessAccounts { .. }
            | Self::Rename { .. }
            | Self::CapturePart { .. }
            | Self::NetSwap { .. }
            | Self::FreezeOutgoing { .. }
            | Self::SetApproval { .. }
            | Self::Seize(_)
            | Self::ConsentToIssuer { .. } => 2,
        }
    }

    /// The cosignatures that it carries, with the id that they sign. Those of a wrapped action are not included.
    ///
    /// Execution takes cosignatures as valid, so any that are not returned here would never be verified.
    pub(crate) fn cosignatures(&self, genesis: &Hash) -> Option<(Hash, &[Cosignature])> {
        match self {
            Self::Swap { terms, signatures } => Some((terms.id(genesis), signatures)),
            Self::Joint { order, signatures } => Some((order.id(genesis), signatures)),
            Self::NetSwap { terms, signatures } => Some((terms.net_id(genesis), signatures)),
            Self::ReplaceKey { account, new_key } => {
                Some((appointment_id(genesis, account, &new_key.key), std::slice::from_ref(new_key)))
            }
            // Evidence holds two signatures, but in place of the sender's: see `Transaction::add_signatures_to`.
            Self::Evidence(_)
            | Self::ActFor { .. }
            | Self::Referenced { .. }
            | Self::SetRecovery(_)
            | Self::OpenKeylessAccounts { .. }
            | Self::Rename { .. }
            | Self::CapturePart { .. }
            | Self::FreezeOutgoing { .. }
            | Self::SetApproval { .. }
            | Self::Seize(_)
            | Self::ConsentToIssuer { .. }
            | Self::Transfer(_)
            | Self::Anchor(_)
            | Self::Cancel
            | Self::Hold { .. }
            | Self::Capture { .. }
            | Self::Release { .. }
            | Self::BackOut { .. }
            | Self::OpenAccounts(_)
            | Self::OpenJointAccount { .. }
            | Self::SetSigners(_)
            | Self::Mint(_)
            | Self::Burn { .. }
            | Self::Freeze { .. }
            | Self::Unfreeze { .. }
            | Self::Propose { .. }
            | Self::Approve { .. }
            | Self::Withdraw { .. } => None,
        }
    }
}

impl Change {
    fn first_rules_version(&self) -> u32 {
        match self {
            Self::SetAdmins { .. }
            | Self::AddValidator(_)
            | Self::RemoveValidator { .. }
            | Self::AddObserver(_)
            | Self::RemoveObserver { .. }
            | Self::AddAsset { .. }
            | Self::SetIssuer { .. }
            | Self::AddRegistrar { .. }
            | Self::RemoveRegistrar { .. }
            | Self::SetParameters(_)
            | Self::SetRules { .. } => 1,
            Self::SetAssetPolicy { .. }
            | Self::ReservePrefix { .. }
            | Self::SetSuspended { .. }
            | Self::RenameAccount { .. } => 2,
        }
    }
}
