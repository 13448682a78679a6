//! What a transaction can do. The tags and the order of the fields are the signed bytes, so they never change.
//!
//! `docs/transactions.md` has each action's limits and failures. The submodules hold what each action must state.

pub(crate) mod effects;
pub(crate) mod parties;
pub(crate) mod properties;

use std::io;

use borsh::de::EnumExt;
use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey, Signature, Signer};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::amount::base_units;
use crate::{Change, Evidence};

const JOINT_TAG: u8 = 15;

/// What a transaction does. Assets are named by their codes, amounts are in base units, and times are Unix
/// milliseconds. [`Action::class`] tells how each becomes final.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
#[non_exhaustive]
pub enum Action {
    /// Pays every leg from the sender's available balance, or none of them.
    Transfer(Vec<Leg>) = 0,
    /// Records that the sender vouches for a document's digest. It uses no nonce.
    Anchor(Hash) = 1,
    /// Uses up its nonce and does nothing else. No other action may run while an earlier nonce is unused.
    Cancel = 2,
    /// Sets money aside for a recipient, like a card authorisation. The hold's id is that of its transaction.
    Hold {
        /// The recipient, and the most that it can capture.
        leg: Leg,
        /// When the money goes back to the payer, if the hold is still open.
        lapses_at: u64,
    } = 3,
    /// Closes a hold by paying its recipient, and gives the payer back the rest. The recipient may capture any
    /// part, and the payer only the whole.
    Capture {
        /// The id of the transaction that placed the hold.
        hold: Hash,
        /// `None` captures all of it.
        amount: Option<u128>,
    } = 4,
    /// Closes a hold and gives all of it back to the payer. Only the recipient may send it.
    Release {
        /// The id of the transaction that placed the hold.
        hold: Hash,
    } = 5,
    /// Makes payments among several accounts, all or none. Any account may send it.
    Swap {
        /// The payments that the parties have agreed to.
        terms: Box<SwapTerms>,
        /// Over [`SwapTerms::id`], for every account that pays.
        signatures: Vec<Cosignature>,
    } = 6,
    /// Withdraws a party's consent to a swap that has not run, so that it never can.
    BackOut {
        /// Exactly the terms that were signed.
        terms: Box<SwapTerms>,
    } = 7,
    /// Opens empty accounts, all or none. Only a registrar may send it.
    OpenAccounts(Vec<NewAccount>) = 8,
    /// Opens an m-of-n multisignature account, whose key is [`joint_account_key`] of the transaction's id. Only a
    /// registrar may send it.
    OpenJointAccount {
        /// It must not be in use.
        name: Option<String>,
        /// Who signs the new account's orders.
        signers: Signers,
    } = 9,
    /// Replaces a joint account's keys and threshold. It succeeds only inside an order of that account.
    SetSigners(Signers) = 10,
    /// Creates money in the recipient's account. Only the asset's issuer may send it.
    Mint(Leg) = 11,
    /// Destroys money in the sender's own account. Only the asset's issuer may send it.
    Burn {
        /// The asset's code.
        asset: String,
        /// Taken from the issuer's available balance, and from the supply.
        amount: u128,
    } = 12,
    /// Bars an account from paying or receiving an asset. Only the asset's issuer may send it.
    Freeze {
        /// It need not hold any of the asset.
        account: PublicKey,
        /// The asset's code.
        asset: String,
    } = 13,
    /// Lifts a freeze. Only the asset's issuer may send it.
    Unfreeze {
        /// If it is not frozen, the action succeeds and changes nothing.
        account: PublicKey,
        /// The asset's code.
        asset: String,
    } = 14,
    /// Runs an action as a joint account. Any account may send it, and uses a nonce of its own to do so.
    Joint {
        /// The joint account and its action.
        order: Box<Order>,
        /// Over [`Order::id`], by at least the account's threshold of signers.
        signatures: Vec<Cosignature>,
    } = 15,
    /// Opens a governance proposal, and counts as its first approval. Only an admin may send it. The proposal's id
    /// is that of its transaction.
    Propose {
        /// They run in order, all or none, once enough admins have approved.
        changes: Vec<Change>,
        /// When it can no longer be approved.
        lapses_at: u64,
    } = 16,
    /// Adds an admin's approval, and runs the proposal if that reaches the threshold.
    Approve {
        /// The id of the transaction that opened the proposal.
        proposal: Hash,
    } = 17,
    /// Closes a proposal without running it. Only its proposer may send it.
    Withdraw {
        /// The id of the transaction that opened the proposal.
        proposal: Hash,
    } = 18,
    /// Records that a validator signed conflicting messages. The transaction's `sender` is the accused validator,
    /// which does not sign it. Build one with [`Evidence::against`].
    Evidence(Box<Evidence>) = 19,
}

/// One movement of money to one recipient.
#[derive(
    Debug, Clone, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "a leg object")]
pub struct Leg {
    /// The recipient, which must have an account.
    pub to: PublicKey,
    /// The asset's code, such as `USD`.
    pub asset: String,
    /// In base units, and above zero.
    #[serde(with = "base_units")]
    #[schemars(with = "crate::BaseUnits")]
    pub amount: u128,
}

/// An account for a registrar to open.
#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "an account object")]
pub struct NewAccount {
    /// The owner's Ed25519 public key, which must not have an account yet.
    pub key: PublicKey,
    /// It must not be in use. An account need not have one.
    #[serde(default)]
    pub name: Option<String>,
}

/// Who signs for a joint account: any `threshold` of `keys`.
#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "a signers object")]
pub struct Signers {
    /// From 1 to the number of keys.
    pub threshold: u32,
    /// Distinct Ed25519 public keys. They need no accounts of their own.
    pub keys: Vec<PublicKey>,
}

/// The key of the joint account that the transaction with id `opening` opens. It is a hash, so nobody has a secret
/// key for it, and the account can act only through orders.
pub fn joint_account_key(opening: &Hash) -> PublicKey {
    PublicKey(Hash::tagged("paxledger/joint-account/1", opening).0)
}

/// A signature by someone other than the transaction's sender, over the 32 bytes of a swap's or an order's id.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "a signature object")]
pub struct Cosignature {
    /// The signer's public key.
    pub key: PublicKey,
    /// Plain Ed25519.
    pub signature: Signature,
}

impl Cosignature {
    /// Signs `id`, which is [`SwapTerms::id`] or [`Order::id`].
    pub fn new(id: &Hash, signer: &dyn Signer) -> Self {
        Self { key: signer.public_key(), signature: signer.sign(&id.0) }
    }
}

/// What the parties to a swap sign. The parties are the accounts that pay.
#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "a terms object")]
pub struct SwapTerms {
    /// Pick it at random. The same terms run only once, so this tells two swaps with the same legs apart.
    pub salt: Hash,
    /// When the swap can no longer run, in Unix milliseconds.
    pub lapses_at: u64,
    /// The payments, from two or more parties.
    pub legs: Vec<SwapLeg>,
}

/// One payment within a swap.
#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "a leg object")]
pub struct SwapLeg {
    /// The payer, which must sign the terms.
    pub from: PublicKey,
    /// The recipient, which must have an account.
    pub to: PublicKey,
    /// The asset's code, such as `USD`.
    pub asset: String,
    /// In base units, and above zero.
    #[serde(with = "base_units")]
    #[schemars(with = "crate::BaseUnits")]
    pub amount: u128,
}

impl SwapTerms {
    /// What each party signs. It covers the genesis hash, so the signatures hold on one chain only.
    pub fn id(&self, genesis: &Hash) -> Hash {
        Hash::tagged("paxledger/swap/1", &(genesis, self))
    }
}

/// An action of a joint account, as its signers sign it.
#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "an order object")]
pub struct Order {
    /// The joint account.
    pub account: PublicKey,
    /// It must be the joint account's next nonce when the order runs: an order does not wait for its turn.
    pub nonce: u64,
    /// When the order can no longer run, in Unix milliseconds.
    pub lapses_at: u64,
    /// Any action but an anchor, evidence or another order.
    #[borsh(deserialize_with = "action_without_an_order")]
    pub action: Action,
}

impl Order {
    /// What the signers sign. It covers the genesis hash, so the signatures hold on one chain only.
    pub fn id(&self, genesis: &Hash) -> Hash {
        Hash::tagged("paxledger/order/1", &(genesis, self))
    }
}

/// Refuses a nested order while decoding, since a peer could nest them until the decoder's stack overflows.
fn action_without_an_order(reader: &mut impl io::Read) -> io::Result<Action> {
    match u8::deserialize_reader(reader)? {
        JOINT_TAG => Err(io::Error::new(io::ErrorKind::InvalidData, "an order within an order")),
        tag => Action::deserialize_variant(reader, tag),
    }
}
