//! Answers with the fields that version 2 of the rules has added. Released programs build the plain answers field by
//! field, so each of these wraps one. In JSON, the two sets of fields stand side by side. Ask for them with
//! [`Full`](crate::query::Full).

use std::ops::Deref;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{AssetPolicy, BaseUnits};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Account, Anchor, Asset, Governance, Hold, Holder, Party};

/// Declares a wrapper. It dereferences to the plain answer, and `From` that gives one with the default for each field,
/// which is also what an older node's answer reads as.
macro_rules! full {
    ($(#[$doc:meta])* $name:ident($plain:ident as $title:literal) { $($(#[$about:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        #[schemars(rename = $title)]
        #[non_exhaustive]
        pub struct $name {
            /// The fields that every release gives.
            #[serde(flatten)]
            pub plain: $plain,
            $($(#[$about])* #[serde(default)] pub $field: $type,)*
        }

        impl From<$plain> for $name {
            fn from(plain: $plain) -> Self {
                Self { plain, $($field: Default::default(),)* }
            }
        }

        impl From<$name> for $plain {
            fn from(full: $name) -> Self {
                full.plain
            }
        }

        impl Deref for $name {
            type Target = $plain;

            fn deref(&self) -> &$plain {
                &self.plain
            }
        }
    };
}

/// Declares a part of an answer, with a constructor that takes its fields in order.
macro_rules! part {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$about])* pub $field: $type,)*
        }

        impl $name {
            /// For a server of the API.
            pub fn new($($field: $type),*) -> Self {
                Self { $($field,)* }
            }
        }
    };
}
pub(super) use part;

full! {
    /// An account's balances, who controls it, and what it needs in order to send.
    FullAccount(Account as "Account") {
        /// Whether a node takes a transaction that `key` signs.
        sender_status: SenderStatus,
        /// The key that has replaced its own, and acts for it with `act_for`. Null if there is none.
        signing_key: Option<PublicKey>,
        /// The account that acts for it with `act_for`. Null unless it is keyless.
        custodian: Option<Party>,
        /// Set if `key` is no account, but a signing key of this one. It then has only nonces, and cannot be paid.
        acts_for: Option<Party>,
        /// The registrar that opened it. Null if it is from the genesis file, or from version 1 of the rules.
        opened_by: Option<Party>,
        /// Who may replace its key. Null if nobody may.
        recovery: Option<RecoveryStatus>,
        /// Whether the admins have suspended it.
        suspended: bool,
        /// The names that it has had before, oldest first.
        former_names: Vec<String>,
        /// The codes of the assets whose issuers have approved it as a holder.
        approved_for: Vec<String>,
        /// Those of `frozen` that it can still receive.
        may_receive: Vec<String>,
    }
}

/// Whether a key can send transactions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SenderStatus {
    /// Nothing on the ledger stops it.
    #[default]
    Active,
    /// Another key or a custodian controls the account.
    KeyReplaced,
    /// The admins have suspended the account.
    Suspended,
    /// A value that a later release has added.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

part! {
    /// An account's recovery account, and any recovery that is under way.
    RecoveryStatus {
        /// The account that may replace the key.
        account: Party,
        /// How long a recovery waits for an objection, in milliseconds.
        delay_ms: u64,
        /// The key that will take over. Null unless a recovery is under way.
        new_key: Option<PublicKey>,
        /// When it takes over, in Unix milliseconds. Null unless a recovery is under way.
        due_at: Option<u64>,
    }
}

full! {
    /// A currency, or anything else of which accounts hold amounts.
    FullAsset(Asset as "Asset") {
        /// The powers that its issuer has beyond minting, burning and freezing.
        policy: AssetPolicy,
        /// The change of issuer that waits for consent or for its time. Null if there is none.
        next_issuer: Option<NextIssuer>,
    }
}

part! {
    /// A change of an asset's issuer that the admins have approved, and that has not taken effect.
    NextIssuer {
        /// Null if the asset will have no issuer.
        issuer: Option<Party>,
        /// When it takes effect without the present issuer's consent, in Unix milliseconds.
        due_at: u64,
    }
}

full! {
    /// One account's holding of one asset.
    FullHolder(Holder as "Holder") {
        /// Whether the issuer lets it receive more, as it may under a freeze of payments out.
        may_receive: bool,
    }
}

full! {
    /// An amount that a payer has set aside for a payee to capture, as in a card authorisation.
    FullHold(Hold as "Hold") {
        /// What can still be captured, in base units. Null once it is closed, and from a node of an older release.
        remaining: Option<BaseUnits>,
        /// What the asset's issuer has seized of it, in base units. Null if nothing.
        seized: Option<BaseUnits>,
    }
}

full! {
    /// A record that an account knew a digest, such as a document's hash, at a certain time.
    FullAnchor(Anchor as "Anchor") {
        /// Unless this is `active`, the key did not speak for the account when a block took the anchor. Only a suspension
        /// that still lasts is shown.
        sender_status: SenderStatus,
    }
}

full! {
    /// Who may change the ledger's settings, and what those settings are now.
    FullGovernance(Governance as "Governance") {
        /// The beginnings of names that only one registrar may give, in their order.
        reserved_prefixes: Vec<ReservedPrefix>,
    }
}

part! {
    /// A beginning of names that only one registrar may give.
    ReservedPrefix {
        /// Such as `north/`.
        prefix: String,
        /// The only account that may give such names.
        registrar: Party,
    }
}
