//! What a node answers. The doc comments here also appear in the OpenAPI document, so they speak of JSON.

mod accounts;
mod as_of;
mod blocks;
mod checks;
mod error;
mod full;
mod governance;
mod overview;
mod page;
mod payments;
mod postings;
mod receipts;
mod status;

pub use self::accounts::{Account, Asset, Party};
pub use self::as_of::AsOf;
pub use self::blocks::{Block, BlockId, Certificate, ValidatorSignature};
pub use self::checks::{
    AccountReference, Opening, OpeningChecks, ReferenceChecks, RefusedOpening, RetirementProof,
    SigningKeyProof,
};
pub use self::error::{ApiError, ErrorBody};
pub use self::full::{
    FullAccount, FullAnchor, FullAsset, FullGovernance, FullHold, FullHolder, NextIssuer, RecoveryStatus,
    ReservedPrefix, SenderStatus,
};
pub use self::governance::{
    Evidence, Governance, Member, NextRules, NextValidators, Parameters, Proposal, ProposalStatus, Validators,
};
pub use self::overview::{Holder, Match, MatchKind, Matches, Second, Stats};
pub use self::page::Page;
pub use self::payments::{Anchor, Hold, HoldStatus, Swap, SwapStatus};
pub use self::postings::{PeriodEnd, Posting, PostingId, Statement};
pub use self::receipts::{Path, Receipt, ReceiptStatus, Submitted, Wait};
pub use self::status::{FullStatus, Role, Status};
