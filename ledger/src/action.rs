//! What a transaction can do. The tags and the order of the fields are the signed bytes, so they never change.
//!
//! `docs/transactions.md` has each action's limits and failures. The submodules hold what each action must state.

pub(crate) mod effects;
pub(crate) mod nesting;
pub(crate) mod parties;
pub(crate) mod postings;
pub(crate) mod properties;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey, Signature, Signer};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::amount::base_units;
use crate::{Change, Evidence, Height, Recovery};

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
    /// Runs an action as an account that the sender controls: one whose key it has replaced, or a keyless one in its
    /// custody. A custodian whose own key has been replaced nests two of these.
    ActFor {
        /// The account that acts.
        account: PublicKey,
        /// Any action but an anchor, evidence, a cancellation or a joint order.
        #[borsh(deserialize_with = "nesting::within_act_for")]
        action: Box<Action>,
    } = 20,
    /// Runs an action unless the acting account has used this reference before. A wallet fills it in.
    Referenced {
        /// Such as an invoice's number. It is used up only if the action succeeds.
        reference: String,
        /// The last block in which the sender has looked for an earlier use, and found none.
        checked_height: Height,
        /// Any action that wraps no other, but an anchor, evidence or a cancellation.
        #[borsh(deserialize_with = "nesting::within_reference")]
        action: Box<Action>,
    } = 21,
    /// Makes a new key an account's controller: at once if the account itself sends it, and after the delay if its
    /// recovery account does.
    ReplaceKey {
        /// It keeps its id, name, money, roles and history.
        account: PublicKey,
        /// A key that the ledger does not know yet, and its signature over [`appointment_id`](crate::appointment_id).
        new_key: Box<Cosignature>,
    } = 22,
    /// Names the account that may replace the sender's key, or with `None` takes that right away. Either calls off a
    /// recovery that is under way.
    SetRecovery(Option<Recovery>) = 23,
    /// Opens empty accounts that have no key, all or none. Each one's id is its
    /// [`keyless_account_key`](crate::keyless_account_key). Only a registrar may send it.
    OpenKeylessAccounts {
        /// The account that controls them: the registrar, or an account that it has opened.
        custodian: PublicKey,
        /// One for each account.
        names: Vec<String>,
    } = 24,
    /// Gives an account another name. Only the registrar that opened it may send it.
    Rename {
        /// Its old name is never given to another.
        account: PublicKey,
        /// It must not be in use.
        name: String,
    } = 25,
    /// Pays a part of a hold to its recipient, which alone may send it. The hold stays open while any of it is left.
    CapturePart {
        /// The id of the transaction that placed the hold.
        hold: Hash,
        /// At most what is left.
        amount: u128,
    } = 26,
    /// Like [`Self::Swap`], but each party needs only what it pays beyond what it receives.
    NetSwap {
        /// The payments that the parties have agreed to.
        terms: Box<SwapTerms>,
        /// Over [`SwapTerms::net_id`], for every account that pays.
        signatures: Vec<Cosignature>,
    } = 27,
    /// Bars an account from paying an asset, and lets it go on receiving it. Only the asset's issuer may send it.
    FreezeOutgoing {
        /// This replaces any freeze that it has for the asset.
        account: PublicKey,
        /// The asset's code.
        asset: String,
    } = 28,
    /// Lets accounts receive an asset whose policy limits its holders, or stops that. Only its issuer may send it.
    SetApproval {
        /// The asset's code.
        asset: String,
        /// Distinct accounts, which must exist.
        holders: Vec<PublicKey>,
        /// An account that loses its approval keeps what it has, and can pay that out.
        approved: bool,
    } = 29,
    /// Takes money from an account, frozen or not. Only the issuer of an asset whose policy allows it may send it.
    Seize(Box<Seizure>) = 30,
    /// Agrees to the change of issuer that the admins have approved, which then takes effect at once. Only the asset's
    /// present issuer may send it.
    ConsentToIssuer {
        /// The asset's code.
        asset: String,
        /// It must be the one that the admins have named.
        issuer: Option<PublicKey>,
    } = 31,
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

/// What an issuer takes from one account.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct Seizure {
    /// The account that loses the money.
    pub account: PublicKey,
    /// The account that gets it.
    pub to: PublicKey,
    /// The asset's code.
    pub asset: String,
    /// Where the money comes from. No two name the same source.
    pub parts: Vec<SeizedPart>,
}

impl Seizure {
    /// The arguments are the fields, in their order.
    pub fn new(account: PublicKey, to: PublicKey, asset: &str, parts: Vec<SeizedPart>) -> Self {
        Self { account, to, asset: asset.to_owned(), parts }
    }
}

/// The part of a seizure that comes from one source.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "a part object")]
#[non_exhaustive]
pub struct SeizedPart {
    /// One of the account's open holds in that asset. With none, the part comes from its available balance.
    #[serde(default)]
    pub hold: Option<Hash>,
    /// In base units, and above zero.
    #[serde(with = "base_units")]
    #[schemars(with = "crate::BaseUnits")]
    pub amount: u128,
}

impl SeizedPart {
    /// The arguments are the fields, in their order.
    pub fn new(hold: Option<Hash>, amount: u128) -> Self {
        Self { hold, amount }
    }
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

/// A signature by someone other than the transaction's sender, over the 32 bytes of the id of a swap, an order or an appointment.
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
    /// Signs `id`, such as [`SwapTerms::id`] or [`Order::id`].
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

    /// What each party signs to settle on net positions. The ledger still knows the swap by [`Self::id`], so the terms
    /// run once in either way, and one back-out stops both.
    pub fn net_id(&self, genesis: &Hash) -> Hash {
        Hash::tagged("paxledger/net-swap/1", &(genesis, self))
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
    #[borsh(deserialize_with = "nesting::within_order")]
    pub action: Action,
}

impl Order {
    /// What the signers sign. It covers the genesis hash, so the signatures hold on one chain only.
    pub fn id(&self, genesis: &Hash) -> Hash {
        Hash::tagged("paxledger/order/1", &(genesis, self))
    }
}
