use borsh::{BorshDeserialize, BorshSerialize};

/// Why a transaction that ran, and used its nonce, did nothing.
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
    #[error("a payer has less available than it would pay")]
    InsufficientFunds = 0,
    #[error("a recipient has no account")]
    UnknownRecipient = 1,
    #[error("the ledger has no such asset")]
    UnknownAsset = 2,
    #[error("the issuer has frozen a payer or a recipient for this asset")]
    Frozen = 3,
    #[error("the sender lacks the role, or is not the party, that this takes")]
    NotPermitted = 4,
    #[error("an account that it names does not exist, or lacks the role that would be taken from it")]
    UnknownAccount = 5,
    #[error("a key has an account already")]
    AccountExists = 6,
    #[error("a name is in use")]
    NameTaken = 7,
    #[error("the asset's supply would pass 2^128 - 1")]
    SupplyOverflow = 8,
    #[error("the hold, swap, order or proposal has lapsed")]
    Lapsed = 9,
    #[error("there is no such hold, or it closed long ago")]
    UnknownHold = 10,
    #[error("the hold has been captured or released")]
    HoldClosed = 11,
    #[error("the amount is more than the hold")]
    ExceedsHold = 12,
    #[error("a party has not signed, or too few of a joint account's keys have")]
    MissingSignature = 13,
    #[error("the swap has run already")]
    SwapDone = 14,
    #[error("a party has backed out of the swap")]
    BackedOut = 15,
    #[error("the account is not a joint account")]
    NotJoint = 16,
    #[error("the order's nonce is not the joint account's next one")]
    WrongOrderNonce = 17,
    #[error("there is no such proposal, or it closed long ago")]
    UnknownProposal = 18,
    #[error("the proposal has run or been withdrawn")]
    ProposalClosed = 19,
    #[error("this admin has approved the proposal already")]
    AlreadyApproved = 20,
    #[error("the threshold would be zero, or above the number of admins")]
    Ungovernable = 21,
    #[error("no validator would be left")]
    NoValidators = 22,
    #[error("min_block_gap_ms would be above block_interval_ms")]
    InvalidParameters = 23,
    #[error("the key is a validator's or an observer's already")]
    MemberExists = 24,
    #[error("the key is not listed in that role")]
    UnknownMember = 25,
    #[error("an asset with that code exists")]
    AssetExists = 26,
    #[error("there would be more members, assets, holds, swaps or proposals than the ledger allows")]
    LimitReached = 27,
    #[error("a joint account has no secret key, so it cannot be a signer")]
    UnusableSigner = 28,
    #[error("the version of the rules is neither the one in force nor the next")]
    WrongRulesVersion = 29,
    #[error("the height has passed, or is less than two blocks ahead")]
    HeightPassed = 30,
}

impl Failure {
    /// The `reason` in a receipt.
    pub fn reason(self) -> &'static str {
        self.into()
    }

    pub(crate) fn unless(self, holds: bool) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(self) }
    }
}
