//! Transactions, accounts, execution and blocks. Every function here is deterministic.
//!
//! Promised: every public item, the signed and stored bytes, and each block's outcome under the rules of
//! its height. Later releases add actions, changes and failures.

mod account;
mod action;
mod action_json;
mod amount;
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
mod opening;
mod proof;
mod record;
mod registry;
mod rules;
mod signed;
mod standing;
mod state;
mod transaction;
mod validators;

pub use account::{Account, AssetId};
pub use action::{
    Action, Cosignature, Leg, NewAccount, Order, Signers, SwapLeg, SwapTerms, joint_account_key,
};
pub use amount::{AmountError, BaseUnits, format_amount, parse_amount};
pub use block::{Block, Certificate, CertifiedBlock, Commit, Entry, Header, Height, Outcome, Tip, View};
pub use change::{Change, NewMember, NewParameters};
pub use codec::{Decode, decode_exact, encode};
pub use commuting::Commuting;
pub use evidence::{Evidence, Saying, Subject};
pub use execute::{Consumed, ReplayError, Snapshot};
pub use failure::Failure;
pub use form::{Malformed, check_name};
pub use handover::{Handover, Uncertified};
pub use json::TransactionJson;
pub use proof::{AccountProof, Fact, Lineage, ProofError, Proven, TransactionProof};
pub use record::{EndedSwap, Hold, HoldStatus, Listed, Offence, Proposal, ProposalStatus, Records};
pub use registry::{Admins, Asset, Member, Registry};
pub use rules::{NEWEST_RULES, RulesSchedule, UnknownRules};
pub use signed::{Quorum, SignatureError, Signed, Statement, Voter};
pub use standing::{Found, LeftOut, Settled, Standing, Verdict};
pub use state::State;
pub use transaction::{Intent, Slot, Transaction};
pub use validators::{Epoch, FIRST_EPOCH, Parameters, ValidatorSet, ValidatorSets};
