//! An action as the API carries it: an object with a `type`, and the fields of that type.

use paxledger_crypto::{Hash, PublicKey};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::Error;
use serde::{Deserialize, Serialize};

use crate::{
    Action, BaseUnits, Change, Cosignature, Evidence, Height, Leg, NewAccount, Order, Recovery, SeizedPart,
    Seizure, Signers, SwapTerms,
};

// The fields of all actions in one struct. serde's tagged enums would copy their input, and lose the position of an
// error.
#[derive(Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an action object")]
struct Fields {
    #[serde(rename = "type")]
    kind: Kind,
    #[serde(skip_serializing_if = "Option::is_none")]
    legs: Option<Vec<Leg>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    digest: Option<Hash>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hold: Option<Hash>,
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<PublicKey>,
    #[serde(skip_serializing_if = "Option::is_none")]
    account: Option<PublicKey>,
    #[serde(skip_serializing_if = "Option::is_none")]
    asset: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    amount: Option<BaseUnits>,
    #[serde(skip_serializing_if = "Option::is_none")]
    terms: Option<Box<SwapTerms>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    order: Option<Box<Order>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    signatures: Option<Vec<Cosignature>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    accounts: Option<Vec<NewAccount>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    signers: Option<Signers>,
    #[serde(skip_serializing_if = "Option::is_none")]
    changes: Option<Vec<Change>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    lapses_at: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    proposal: Option<Hash>,
    #[serde(skip_serializing_if = "Option::is_none")]
    evidence: Option<Box<Evidence>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reference: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    checked_height: Option<Height>,
    #[serde(skip_serializing_if = "Option::is_none")]
    action: Option<Box<Action>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    new_key: Option<Box<Cosignature>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    recovery: Option<Recovery>,
    #[serde(skip_serializing_if = "Option::is_none")]
    custodian: Option<PublicKey>,
    #[serde(skip_serializing_if = "Option::is_none")]
    names: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    holders: Option<Vec<PublicKey>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    approved: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    parts: Option<Vec<SeizedPart>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    issuer: Option<PublicKey>,
}

#[derive(
    Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema, strum::Display, strum::VariantArray,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
enum Kind {
    #[default]
    Transfer,
    Anchor,
    Cancel,
    Hold,
    Capture,
    Release,
    Swap,
    BackOut,
    OpenAccounts,
    OpenJointAccount,
    SetSigners,
    Mint,
    Burn,
    Freeze,
    Unfreeze,
    Joint,
    Propose,
    Approve,
    Withdraw,
    Evidence,
    ActFor,
    Referenced,
    ReplaceKey,
    SetRecovery,
    OpenKeylessAccounts,
    Rename,
    CapturePart,
    NetSwap,
    FreezeOutgoing,
    SetApproval,
    Seize,
    ConsentToIssuer,
}

impl From<Action> for Fields {
    fn from(action: Action) -> Self {
        let of = |kind| Self { kind, ..Self::default() };
        let sum =
            |kind, asset, amount| Self { asset: Some(asset), amount: Some(BaseUnits(amount)), ..of(kind) };
        let leg = |kind, Leg { to, asset, amount }| Self { to: Some(to), ..sum(kind, asset, amount) };
        let holding = |kind, account, asset| Self { account: Some(account), asset: Some(asset), ..of(kind) };
        match action {
            Action::Transfer(legs) => Self { legs: Some(legs), ..of(Kind::Transfer) },
            Action::Anchor(digest) => Self { digest: Some(digest), ..of(Kind::Anchor) },
            Action::Cancel => of(Kind::Cancel),
            Action::Hold { leg: held, lapses_at } => {
                Self { lapses_at: Some(lapses_at), ..leg(Kind::Hold, held) }
            }
            Action::Capture { hold, amount } => {
                Self { hold: Some(hold), amount: amount.map(BaseUnits), ..of(Kind::Capture) }
            }
            Action::Release { hold } => Self { hold: Some(hold), ..of(Kind::Release) },
            Action::Swap { terms, signatures } => {
                Self { terms: Some(terms), signatures: Some(signatures), ..of(Kind::Swap) }
            }
            Action::BackOut { terms } => Self { terms: Some(terms), ..of(Kind::BackOut) },
            Action::OpenAccounts(accounts) => Self { accounts: Some(accounts), ..of(Kind::OpenAccounts) },
            Action::OpenJointAccount { name, signers } => {
                Self { name, signers: Some(signers), ..of(Kind::OpenJointAccount) }
            }
            Action::SetSigners(signers) => Self { signers: Some(signers), ..of(Kind::SetSigners) },
            Action::Mint(minted) => leg(Kind::Mint, minted),
            Action::Burn { asset, amount } => sum(Kind::Burn, asset, amount),
            Action::Freeze { account, asset } => holding(Kind::Freeze, account, asset),
            Action::Unfreeze { account, asset } => holding(Kind::Unfreeze, account, asset),
            Action::Joint { order, signatures } => {
                Self { order: Some(order), signatures: Some(signatures), ..of(Kind::Joint) }
            }
            Action::Propose { changes, lapses_at } => {
                Self { changes: Some(changes), lapses_at: Some(lapses_at), ..of(Kind::Propose) }
            }
            Action::Approve { proposal } => Self { proposal: Some(proposal), ..of(Kind::Approve) },
            Action::Withdraw { proposal } => Self { proposal: Some(proposal), ..of(Kind::Withdraw) },
            Action::Evidence(evidence) => Self { evidence: Some(evidence), ..of(Kind::Evidence) },
            Action::ActFor { account, action } => {
                Self { account: Some(account), action: Some(action), ..of(Kind::ActFor) }
            }
            Action::Referenced { reference, checked_height, action } => Self {
                reference: Some(reference),
                checked_height: Some(checked_height),
                action: Some(action),
                ..of(Kind::Referenced)
            },
            Action::ReplaceKey { account, new_key } => {
                Self { account: Some(account), new_key: Some(new_key), ..of(Kind::ReplaceKey) }
            }
            Action::SetRecovery(recovery) => Self { recovery, ..of(Kind::SetRecovery) },
            Action::OpenKeylessAccounts { custodian, names } => {
                Self { custodian: Some(custodian), names: Some(names), ..of(Kind::OpenKeylessAccounts) }
            }
            Action::Rename { account, name } => {
                Self { account: Some(account), name: Some(name), ..of(Kind::Rename) }
            }
            Action::CapturePart { hold, amount } => {
                Self { hold: Some(hold), amount: Some(BaseUnits(amount)), ..of(Kind::CapturePart) }
            }
            Action::NetSwap { terms, signatures } => {
                Self { terms: Some(terms), signatures: Some(signatures), ..of(Kind::NetSwap) }
            }
            Action::FreezeOutgoing { account, asset } => holding(Kind::FreezeOutgoing, account, asset),
            Action::SetApproval { asset, holders, approved } => Self {
                asset: Some(asset),
                holders: Some(holders),
                approved: Some(approved),
                ..of(Kind::SetApproval)
            },
            Action::Seize(seizure) => {
                let Seizure { account, to, asset, parts } = *seizure;
                Self { to: Some(to), parts: Some(parts), ..holding(Kind::Seize, account, asset) }
            }
            Action::ConsentToIssuer { asset, issuer } => {
                Self { asset: Some(asset), issuer, ..of(Kind::ConsentToIssuer) }
            }
        }
    }
}

impl Fields {
    /// Builds the action that `kind` names, and clears the fields that it used. The error names a missing field.
    fn take_action(&mut self) -> Result<Action, &'static str> {
        Ok(match self.kind {
            // serde leaves room for four legs, which would be half of a waiting transfer's memory.
            Kind::Transfer => Action::Transfer(self.legs.take().ok_or("legs")?.into_boxed_slice().into()),
            Kind::Anchor => Action::Anchor(self.digest.take().ok_or("digest")?),
            Kind::Cancel => Action::Cancel,
            Kind::Hold => {
                Action::Hold { leg: self.take_leg()?, lapses_at: self.lapses_at.take().ok_or("lapses_at")? }
            }
            Kind::Capture => Action::Capture {
                hold: self.hold.take().ok_or("hold")?,
                amount: self.amount.take().map(|amount| amount.0),
            },
            Kind::Release => Action::Release { hold: self.hold.take().ok_or("hold")? },
            Kind::Swap => Action::Swap {
                terms: self.terms.take().ok_or("terms")?,
                signatures: self.signatures.take().ok_or("signatures")?,
            },
            Kind::BackOut => Action::BackOut { terms: self.terms.take().ok_or("terms")? },
            Kind::OpenAccounts => Action::OpenAccounts(self.accounts.take().ok_or("accounts")?),
            Kind::OpenJointAccount => Action::OpenJointAccount {
                name: self.name.take(),
                signers: self.signers.take().ok_or("signers")?,
            },
            Kind::SetSigners => Action::SetSigners(self.signers.take().ok_or("signers")?),
            Kind::Mint => Action::Mint(self.take_leg()?),
            Kind::Burn => Action::Burn {
                asset: self.asset.take().ok_or("asset")?,
                amount: self.amount.take().ok_or("amount")?.0,
            },
            Kind::Freeze => Action::Freeze {
                account: self.account.take().ok_or("account")?,
                asset: self.asset.take().ok_or("asset")?,
            },
            Kind::Unfreeze => Action::Unfreeze {
                account: self.account.take().ok_or("account")?,
                asset: self.asset.take().ok_or("asset")?,
            },
            Kind::Joint => Action::Joint {
                order: self.order.take().ok_or("order")?,
                signatures: self.signatures.take().ok_or("signatures")?,
            },
            Kind::Propose => Action::Propose {
                changes: self.changes.take().ok_or("changes")?,
                lapses_at: self.lapses_at.take().ok_or("lapses_at")?,
            },
            Kind::Approve => Action::Approve { proposal: self.proposal.take().ok_or("proposal")? },
            Kind::Withdraw => Action::Withdraw { proposal: self.proposal.take().ok_or("proposal")? },
            Kind::Evidence => Action::Evidence(self.evidence.take().ok_or("evidence")?),
            Kind::ActFor => Action::ActFor {
                account: self.account.take().ok_or("account")?,
                action: self.action.take().ok_or("action")?,
            },
            Kind::Referenced => Action::Referenced {
                reference: self.reference.take().ok_or("reference")?,
                checked_height: self.checked_height.take().ok_or("checked_height")?,
                action: self.action.take().ok_or("action")?,
            },
            Kind::ReplaceKey => Action::ReplaceKey {
                account: self.account.take().ok_or("account")?,
                new_key: self.new_key.take().ok_or("new_key")?,
            },
            Kind::SetRecovery => Action::SetRecovery(self.recovery.take()),
            Kind::OpenKeylessAccounts => Action::OpenKeylessAccounts {
                custodian: self.custodian.take().ok_or("custodian")?,
                names: self.names.take().ok_or("names")?,
            },
            Kind::Rename => Action::Rename {
                account: self.account.take().ok_or("account")?,
                name: self.name.take().ok_or("name")?,
            },
            Kind::CapturePart => Action::CapturePart {
                hold: self.hold.take().ok_or("hold")?,
                amount: self.amount.take().ok_or("amount")?.0,
            },
            Kind::NetSwap => Action::NetSwap {
                terms: self.terms.take().ok_or("terms")?,
                signatures: self.signatures.take().ok_or("signatures")?,
            },
            Kind::FreezeOutgoing => Action::FreezeOutgoing {
                account: self.account.take().ok_or("account")?,
                asset: self.asset.take().ok_or("asset")?,
            },
            Kind::SetApproval => Action::SetApproval {
                asset: self.asset.take().ok_or("asset")?,
                holders: self.holders.take().ok_or("holders")?,
                approved: self.approved.take().ok_or("approved")?,
            },
            Kind::Seize => Action::Seize(Box::new(Seizure {
                account: self.account.take().ok_or("account")?,
                to: self.to.take().ok_or("to")?,
                asset: self.asset.take().ok_or("asset")?,
                parts: self.parts.take().ok_or("parts")?,
            })),
            Kind::ConsentToIssuer => Action::ConsentToIssuer {
                asset: self.asset.take().ok_or("asset")?,
                issuer: self.issuer.take(),
            },
        })
    }

    fn take_leg(&mut self) -> Result<Leg, &'static str> {
        Ok(Leg {
            to: self.to.take().ok_or("to")?,
            asset: self.asset.take().ok_or("asset")?,
            amount: self.amount.take().ok_or("amount")?.0,
        })
    }
}

impl Serialize for Action {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Fields::from(self.clone()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Action {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut fields = Fields::deserialize(deserializer)?;
        let kind = fields.kind;
        let action = fields
            .take_action()
            .map_err(|field| D::Error::custom(format!("an action of type `{kind}` needs `{field}`")))?;
        if fields != (Fields { kind, ..Fields::default() }) {
            return Err(D::Error::custom(format!(
                "an action of type `{kind}` has a field that belongs to another type"
            )));
        }
        Ok(action)
    }
}

impl Kind {
    /// The JSON fields that this kind of action requires, and those that are optional.
    fn fields(self) -> (&'static [&'static str], &'static [&'static str]) {
        match self {
            Self::Transfer => (&["legs"], &[]),
            Self::Anchor => (&["digest"], &[]),
            Self::Cancel => (&[], &[]),
            Self::Hold => (&["to", "asset", "amount", "lapses_at"], &[]),
            Self::Capture => (&["hold"], &["amount"]),
            Self::Release => (&["hold"], &[]),
            Self::Swap | Self::NetSwap => (&["terms", "signatures"], &[]),
            Self::BackOut => (&["terms"], &[]),
            Self::OpenAccounts => (&["accounts"], &[]),
            Self::OpenJointAccount => (&["signers"], &["name"]),
            Self::SetSigners => (&["signers"], &[]),
            Self::Mint => (&["to", "asset", "amount"], &[]),
            Self::Burn => (&["asset", "amount"], &[]),
            Self::Freeze | Self::FreezeOutgoing | Self::Unfreeze => (&["account", "asset"], &[]),
            Self::Joint => (&["order", "signatures"], &[]),
            Self::Propose => (&["changes", "lapses_at"], &[]),
            Self::Approve | Self::Withdraw => (&["proposal"], &[]),
            Self::Evidence => (&["evidence"], &[]),
            Self::ActFor => (&["account", "action"], &[]),
            Self::Referenced => (&["reference", "checked_height", "action"], &[]),
            Self::ReplaceKey => (&["account", "new_key"], &[]),
            Self::SetRecovery => (&[], &["recovery"]),
            Self::OpenKeylessAccounts => (&["custodian", "names"], &[]),
            Self::Rename => (&["account", "name"], &[]),
            Self::CapturePart => (&["hold", "amount"], &[]),
            Self::SetApproval => (&["asset", "holders", "approved"], &[]),
            Self::Seize => (&["account", "to", "asset", "parts"], &[]),
            Self::ConsentToIssuer => (&["asset"], &["issuer"]),
        }
    }
}

impl JsonSchema for Action {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Action".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let all = Fields::json_schema(generator);
        let variant = |kind: &Kind| {
            let (needed, optional) = kind.fields();
            let mut properties = json_schema!({ "type": { "const": kind } });
            for name in needed.iter().chain(optional) {
                let mut field = all.as_value()["properties"][name].clone();
                // Every field is an option in `Fields`, whose schema has null second.
                if needed.contains(name) && field["anyOf"].is_array() {
                    field = field["anyOf"][0].clone();
                } else if needed.contains(name) {
                    field["type"] = field["type"][0].clone();
                }
                properties.insert((*name).to_owned(), field);
            }
            let required = [&["type"], needed].concat();
            json_schema!({
                "title": kind, "type": "object", "properties": properties, "required": required, "additionalProperties": false,
            })
        };
        let variants: Vec<_> = <Kind as strum::VariantArray>::VARIANTS.iter().map(variant).collect();
        json_schema!({ "description": "What a transaction does.", "oneOf": variants })
    }
}
