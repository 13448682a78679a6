//! What a transaction can do. The tags and the order of the fields are the signed bytes.

use std::io;

use borsh::de::EnumExt;
use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey, Signature, Signer};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::amount::base_units;
use crate::{Change, Evidence};

const JOINT_TAG: u8 = 15;

/// Only a transfer commutes. An anchor and evidence are universal, and the rest settle in a block's ordered part.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
#[non_exhaustive]
pub enum Action {
    Transfer(Vec<Leg>) = 0,
    Anchor(Hash) = 1,
    /// Uses up its nonce and does nothing else. It alone may run ahead of its turn.
    Cancel = 2,
    /// The hold's id is that of its transaction.
    Hold {
        leg: Leg,
        lapses_at: u64,
    } = 3,
    /// Pays `amount`, or all of the hold, and gives back the rest.
    Capture {
        hold: Hash,
        amount: Option<u128>,
    } = 4,
    Release {
        hold: Hash,
    } = 5,
    Swap {
        terms: Box<SwapTerms>,
        signatures: Vec<Cosignature>,
    } = 6,
    BackOut {
        terms: Box<SwapTerms>,
    } = 7,
    OpenAccounts(Vec<NewAccount>) = 8,
    /// The new account's key is [`joint_account_key`] of the transaction's id.
    OpenJointAccount {
        name: Option<String>,
        signers: Signers,
    } = 9,
    /// Replaces the keys of the joint account that orders it.
    SetSigners(Signers) = 10,
    Mint(Leg) = 11,
    Burn {
        asset: String,
        amount: u128,
    } = 12,
    Freeze {
        account: PublicKey,
        asset: String,
    } = 13,
    Unfreeze {
        account: PublicKey,
        asset: String,
    } = 14,
    /// Brings a joint account's order to the ledger. Any account may send it.
    Joint {
        order: Box<Order>,
        signatures: Vec<Cosignature>,
    } = 15,
    /// The proposal's id is that of its transaction.
    Propose {
        changes: Vec<Change>,
        lapses_at: u64,
    } = 16,
    Approve {
        proposal: Hash,
    } = 17,
    Withdraw {
        proposal: Hash,
    } = 18,
    /// Against the validator whose key stands as the sender.
    Evidence(Box<Evidence>) = 19,
}

#[derive(
    Debug, Clone, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "a leg object")]
pub struct Leg {
    pub to: PublicKey,
    pub asset: String,
    #[serde(with = "base_units")]
    #[schemars(with = "crate::BaseUnits")]
    pub amount: u128,
}

#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "an account object")]
pub struct NewAccount {
    pub key: PublicKey,
    #[serde(default)]
    pub name: Option<String>,
}

/// Any `threshold` of `keys` speak for a joint account. They need no accounts of their own.
#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "a signers object")]
pub struct Signers {
    pub threshold: u32,
    pub keys: Vec<PublicKey>,
}

/// A hash, so nobody has its secret key and no transaction can name it as its sender.
pub fn joint_account_key(opening: &Hash) -> PublicKey {
    PublicKey(Hash::tagged("paxledger/joint-account/1", opening).0)
}

/// A signature over the 32 bytes of a swap's or an order's id.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "a signature object")]
pub struct Cosignature {
    pub key: PublicKey,
    pub signature: Signature,
}

impl Cosignature {
    pub fn new(id: &Hash, signer: &dyn Signer) -> Self {
        Self { key: signer.public_key(), signature: signer.sign(&id.0) }
    }
}

/// What the parties to a swap sign. The parties are those who pay.
#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "a terms object")]
pub struct SwapTerms {
    /// Tells two swaps with the same legs apart.
    pub salt: Hash,
    /// Unix milliseconds.
    pub lapses_at: u64,
    pub legs: Vec<SwapLeg>,
}

#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "a leg object")]
pub struct SwapLeg {
    pub from: PublicKey,
    pub to: PublicKey,
    pub asset: String,
    #[serde(with = "base_units")]
    #[schemars(with = "crate::BaseUnits")]
    pub amount: u128,
}

impl SwapTerms {
    pub fn id(&self, genesis: &Hash) -> Hash {
        Hash::tagged("paxledger/swap/1", &(genesis, self))
    }
}

/// What a joint account's signers sign.
#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "an order object")]
pub struct Order {
    pub account: PublicKey,
    /// The joint account's own next nonce.
    pub nonce: u64,
    /// Unix milliseconds.
    pub lapses_at: u64,
    #[borsh(deserialize_with = "action_without_an_order")]
    pub action: Action,
}

impl Order {
    pub fn id(&self, genesis: &Hash) -> Hash {
        Hash::tagged("paxledger/order/1", &(genesis, self))
    }
}

/// Orders within orders would let a peer run the decoder off its stack.
fn action_without_an_order(reader: &mut impl io::Read) -> io::Result<Action> {
    match u8::deserialize_reader(reader)? {
        JOINT_TAG => Err(io::Error::new(io::ErrorKind::InvalidData, "an order within an order")),
        tag => Action::deserialize_variant(reader, tag),
    }
}
