//! The reasons for which a transaction in a block can fail. Their numbers are stored in blocks, and never change.

use borsh::{BorshDeserialize, BorshSerialize};

/// Why a transaction that ran, and used its nonce, did nothing. `docs/transactions.md` lists which actions give
/// each.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Hash,
    BorshSerialize,
    BorshDeserialize,
    strum::IntoStaticStr,
    strum::EnumString,
    strum::VariantArray,
    thiserror::Error,
)]
#[borsh(use_discriminant = true)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Failure {
    /// Money that is on hold, or that the same transaction brings in, does not count as available.
    #[error("a payer has less available than it would pay")]
    InsufficientFunds = 0,
    /// A registrar must open the recipient's account first.
    #[error("a recipient has no account")]
    UnknownRecipient = 1,
    /// Codes must match exactly, capitals included.
    #[error("the ledger has no such asset")]
    UnknownAsset = 2,
    /// Only the issuer can lift the freeze.
    #[error("the issuer has frozen a payer or a recipient for this asset")]
    Frozen = 3,
    /// The action takes an issuer, a registrar, an admin, or a party to the hold, swap or proposal.
    #[error("the sender lacks the role, or is not the party, that this takes")]
    NotPermitted = 4,
    /// For a missing account other than a recipient, and for removing a registrar that is none.
    #[error("an account that it names does not exist, or lacks the role that would be taken from it")]
    UnknownAccount = 5,
    /// Accounts are never closed, so a key can be opened only once.
    #[error("a key has an account already, or has been appointed for one")]
    AccountExists = 6,
    /// By another account, now or earlier, or, for a node's name, by another validator or observer.
    #[error("a name is in use")]
    NameTaken = 7,
    /// From a mint. The limit is what keeps every balance within a `u128`.
    #[error("the asset's supply would pass 2^128 - 1")]
    SupplyOverflow = 8,
    /// The block's time is at or past its `lapses_at`, and the transaction is in the ordered part.
    #[error("the hold, swap, order or proposal has lapsed")]
    Lapsed = 9,
    /// The state keeps only the newest [`CLOSED_HOLDS_KEPT`](crate::limits::CLOSED_HOLDS_KEPT) closed holds.
    #[error("there is no such hold, or it closed long ago")]
    UnknownHold = 10,
    /// A hold closes once, even if only a part of it was captured.
    #[error("the hold has been captured or released")]
    HoldClosed = 11,
    /// From a capture. The hold stays open.
    #[error("the amount is more than the hold")]
    ExceedsHold = 12,
    /// From a swap or an order. It can be sent again with more cosignatures.
    #[error("a party has not signed, or too few of a joint account's keys have")]
    MissingSignature = 13,
    /// The same terms run only once. A second, like swap needs another salt.
    #[error("the swap has run already")]
    SwapDone = 14,
    /// These terms can never run.
    #[error("a party has backed out of the swap")]
    BackedOut = 15,
    /// From an order for a plain account, or from setting the signers of one.
    #[error("the account is not a joint account")]
    NotJoint = 16,
    /// Unlike a transaction, an order does not wait for its turn.
    #[error("the order's nonce is not the joint account's next one")]
    WrongOrderNonce = 17,
    /// The state keeps only the newest [`CLOSED_PROPOSALS_KEPT`](crate::limits::CLOSED_PROPOSALS_KEPT) closed ones.
    #[error("there is no such proposal, or it closed long ago")]
    UnknownProposal = 18,
    /// From approving or withdrawing it.
    #[error("the proposal has run or been withdrawn")]
    ProposalClosed = 19,
    /// The proposal is still short of the threshold, and needs another admin.
    #[error("this admin has approved the proposal already")]
    AlreadyApproved = 20,
    /// From replacing or suspending admins.
    #[error("the threshold would be zero, or above the number of admins that can act")]
    Ungovernable = 21,
    /// It is judged after all of a proposal's changes.
    #[error("no validator would be left")]
    NoValidators = 22,
    /// It is judged after all of a proposal's changes, with the parameters that they leave as they are.
    #[error("min_block_gap_ms would be above block_interval_ms")]
    InvalidParameters = 23,
    /// From adding a node. Promoting an observer to a validator is allowed.
    #[error("the key is a validator's or an observer's already")]
    MemberExists = 24,
    /// From removing a validator or an observer.
    #[error("the key is not listed in that role")]
    UnknownMember = 25,
    /// From adding an asset. Codes are never freed.
    #[error("an asset with that code exists")]
    AssetExists = 26,
    /// The limits are in [`crate::limits`].
    #[error(
        "there would be more members, assets, holds, swaps, proposals, keys or names than the ledger allows"
    )]
    LimitReached = 27,
    /// From opening a joint account, or setting its signers.
    #[error("a joint account, a keyless account or another account's signing key cannot be a signer")]
    UnusableSigner = 28,
    /// From scheduling a version of the rules. Versions go up one at a time.
    #[error("the version of the rules is neither the one in force nor the next")]
    WrongRulesVersion = 29,
    /// From scheduling a version of the rules. Validators may already have voted at that height.
    #[error("the height has passed, or is less than two blocks ahead")]
    HeightPassed = 30,
    /// From `act_for` by anyone but the account's controller, and from a signing key that leaves `act_for` out.
    #[error("the sender does not control the account, or is a signing key that has not named its account")]
    NotController = 31,
    /// Also for a key whose recovery still waits, or was called off.
    #[error("the sender's key has been replaced, or has not taken over yet")]
    KeyReplaced = 32,
    /// It can still be paid.
    #[error("the admins have suspended the account, or its custodian")]
    Suspended = 33,
    /// Look the reference up to get the first receipt.
    #[error("the account has used this reference already")]
    ReferenceUsed = 34,
    /// Look the reference up again, and sign with the new height.
    #[error("the reference was looked up too long ago, or at a height that has not come")]
    ReferenceUnchecked = 35,
    /// Also for one that shows as nothing, or that sets the direction of writing.
    #[error("a name, prefix or asset code looks like another, or hides what it says")]
    LookAlike = 36,
    /// The longest reserved prefix that the name begins with decides.
    #[error("a name begins with a prefix that is reserved for another registrar")]
    NameReserved = 37,
    /// Only for an asset whose policy limits its holders.
    #[error("the issuer has not approved a recipient as a holder of this asset")]
    NotApproved = 38,
    /// Holders must know an asset's policy before they take it.
    #[error("an asset's policy cannot change while anybody holds it")]
    HasHolders = 39,
    /// From a seizure, or an approval of holders.
    #[error("the asset's policy does not give its issuer this power")]
    NotInPolicy = 40,
    /// The limit is [`MAX_SWAP_LIFETIME_MS`](crate::limits::MAX_SWAP_LIFETIME_MS).
    #[error("the swap lapses more than 90 days from now")]
    LapsesTooLate = 41,
    /// It must take effect or be called off first.
    #[error("a recovery of the account is under way already")]
    RecoveryPending = 42,
    /// From opening keyless accounts.
    #[error(
        "a custodian must be the registrar or an account that it has opened, and have no custodian itself"
    )]
    UnusableCustodian = 43,
    /// From an issuer's consent.
    #[error("no change of the asset to that issuer is waiting")]
    NoSuchChange = 44,
}

impl Failure {
    /// Its name in snake case, which is the `reason` in a receipt.
    pub fn reason(self) -> &'static str {
        self.into()
    }

    /// Fails with this reason unless the condition holds.
    pub(crate) fn unless(self, holds: bool) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(self) }
    }
}
