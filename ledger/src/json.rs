//! A transaction as the API carries it. JSON text is never hashed or signed.

use paxledger_crypto::{Hash, PublicKey, Signature};
use serde::{Deserialize, Serialize};

use crate::{Action, BaseUnits, Intent, Leg, Malformed, Transaction};

/// An unknown field is refused: it would not be signed, and is most often a misspelt one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a transaction object")]
#[non_exhaustive]
pub struct TransactionJson {
    pub sender: PublicKey,
    pub nonce: u64,
    #[serde(default)]
    pub expires_at: u64,
    #[serde(default)]
    pub memo: String,
    pub action: Action,
    pub signature: Signature,
}

impl TransactionJson {
    pub fn into_parts(self) -> (Intent, Signature) {
        let Self { sender, nonce, expires_at, memo, action, signature } = self;
        (Intent { sender, nonce, expires_at, memo, action }, signature)
    }

    pub fn into_transaction(self, genesis: &Hash) -> Result<Transaction, Malformed> {
        let (intent, signature) = self.into_parts();
        Transaction::new(intent, signature, genesis)
    }
}

impl From<&Transaction> for TransactionJson {
    fn from(transaction: &Transaction) -> Self {
        let Intent { sender, nonce, expires_at, memo, action } = transaction.intent().clone();
        Self { sender, nonce, expires_at, memo, action, signature: *transaction.signature() }
    }
}

// Flat, because serde's tagged enums copy their input and lose the place of an error.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an action object")]
struct ActionJson {
    #[serde(rename = "type")]
    kind: ActionKind,
    #[serde(skip_serializing_if = "Option::is_none")]
    legs: Option<Vec<LegJson>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    digest: Option<Hash>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ActionKind {
    Transfer,
    Anchor,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a leg object")]
struct LegJson {
    to: PublicKey,
    asset: String,
    amount: BaseUnits,
}

impl Serialize for Action {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let to_json =
            |leg: &Leg| LegJson { to: leg.to, asset: leg.asset.clone(), amount: BaseUnits(leg.amount) };
        match self {
            Self::Transfer(legs) => ActionJson {
                kind: ActionKind::Transfer,
                legs: Some(legs.iter().map(to_json).collect()),
                digest: None,
            },
            Self::Anchor(digest) => {
                ActionJson { kind: ActionKind::Anchor, legs: None, digest: Some(*digest) }
            }
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Action {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let from_json = |leg: LegJson| Leg { to: leg.to, asset: leg.asset, amount: leg.amount.0 };
        let ActionJson { kind, legs, digest } = ActionJson::deserialize(deserializer)?;
        match (kind, legs, digest) {
            (ActionKind::Transfer, Some(legs), None) => {
                Ok(Self::Transfer(legs.into_iter().map(from_json).collect()))
            }
            (ActionKind::Anchor, None, Some(digest)) => Ok(Self::Anchor(digest)),
            (ActionKind::Transfer, ..) => {
                Err(serde::de::Error::custom("a transfer has `legs` and no `digest`"))
            }
            (ActionKind::Anchor, ..) => Err(serde::de::Error::custom("an anchor has `digest` and no `legs`")),
        }
    }
}
