//! The ledger's state machine: transactions, accounts, execution, blocks and proofs. Every function here is
//! deterministic, and none reads a clock, a file or a socket.
//!
//! - A client fills in an [`Intent`] with an [`Action`], and signs it into a [`Transaction`].
//! - A [`Snapshot`] is the chain after one block: that block's [`Header`] and the whole [`State`].
//! - [`Snapshot::derive`] makes the next [`Block`] from what consensus has chosen, and [`Snapshot::replay`] checks
//!   one that another node made. Both run by the [`Rules`] of that height, and emit its [`BalanceChanges`].
//! - [`Commuting`] tells which transactions are final before any block holds them, and [`Overlay`] shows their effects.
//! - [`AccountProof`], [`TransactionProof`] and [`ReceiptProof`] convince a reader who knows only the genesis hash.
//!
//! Execution verifies no signatures. The caller must first pass each transaction through
//! [`Transaction::add_signatures_to`], and check the result. A word in *italics* names a rule in
//! `docs/protocol.md`.
//!
//! Later releases keep every public item, the signed and stored bytes, and each block's outcome under the rules of
//! its height. They may add actions, changes and failures.

#![warn(missing_docs)]
// A new action must state its properties in every match, so none may have a wildcard arm.
#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

mod account;
mod action;
mod action_json;
mod amount;
mod balance_change;
mod block;
mod change;
mod codec;
mod commuting;
mod evidence;
mod execute;
mod failure;
mod form;
mod handover;
mod json;
pub mod limits;
mod looks;
mod opening;
mod overlay;
mod policy;
mod profile;
mod proof;
mod receipt;
mod record;
mod reference;
mod registry;
mod rules_version;
mod signed;
mod state;
mod status;
mod transaction;
mod validators;

pub use account::{Account, AssetId};
pub use action::parties::Party;
pub use action::postings::PostingKind;
pub use action::properties::Class;
pub use action::{
    Action, Cosignature, Leg, NewAccount, Order, SeizedPart, Seizure, Signers, SwapLeg, SwapTerms,
    joint_account_key,
};
pub use amount::{AmountError, BaseUnits, format_amount, parse_amount};
pub use balance_change::{BalanceChange, BalanceChanges, Cause, Delta};
pub use block::{Block, Certificate, CertifiedBlock, Commit, Entry, Header, Height, Outcome, Tip, View};
pub use change::{Change, NewMember, NewParameters};
pub use codec::{Decode, decode_exact, encode};
pub use commuting::Commuting;
pub use evidence::{Evidence, Saying, Subject};
pub use execute::{Consumed, ReplayError, Snapshot};
pub use failure::Failure;
pub use form::{Malformed, check_name, check_reference};
pub use handover::{Handover, Uncertified};
pub use json::TransactionJson;
pub use looks::{is_deceptive, name_forms};
pub use overlay::Overlay;
pub use policy::{AssetPolicy, PendingIssuer, ReservedPrefix};
pub use profile::{
    Controller, PendingKey, Profile, Recovery, SigningKey, appointment_id, keyless_account_key,
    retirement_receipt,
};
pub use proof::{
    AccountProof, Fact, Lineage, Pin, ProofError, Proven, ReceiptProof, TransactionProof, Trust,
    ValidatorChain,
};
pub use receipt::{FinalReceipt, FinalStatus, ReceiptSignature};
pub use record::{Drawn, EndedSwap, Hold, HoldStatus, Listed, Offence, Proposal, ProposalStatus, Records};
pub use reference::{Reference, UnusedReference, UsedReference};
pub use registry::{Admins, Asset, Member, Registry};
pub use rules_version::{NEWEST_RULES, NotInForce, Rules, RulesSchedule, UnknownRules};
pub use signed::{Quorum, SignatureError, Signed, Statement, Voter};
pub use state::{State, StateBytes, StateDelta};
pub use status::{CommittedBlock, LeftOut, LeftOutReason, TransactionStatus, TransactionWithStatus};
pub use transaction::{Intent, Slot, Transaction};
pub use validators::{Epoch, FIRST_EPOCH, Parameters, ValidatorSet, ValidatorSets};

// The names that these types were first released under. They keep working.
pub use status::{
    CommittedBlock as Settled, LeftOutReason as Verdict, TransactionStatus as Standing,
    TransactionWithStatus as Found,
};
