//! Transactions, accounts, execution and blocks. Every function here is deterministic.

mod amount;
mod block;
mod codec;
mod commuting;
mod execute;
mod json;
pub mod limits;
mod registry;
mod signed;
mod standing;
mod state;
mod transaction;

pub use amount::{AmountError, BaseUnits, format_amount, parse_amount};
pub use block::{
    Block, Certificate, CertifiedBlock, Commit, Entry, Failure, Header, Height, Outcome, Tip, View,
};
pub use codec::{Decode, decode_exact, encode};
pub use commuting::Commuting;
pub use execute::{Consumed, ReplayError, Snapshot};
pub use json::TransactionJson;
pub use registry::{Admins, Asset, Member, Parameters, Registry, ValidatorSet};
pub use signed::{Quorum, SignatureError, Signed, Statement, Voter};
pub use standing::{Found, LeftOut, Settled, Standing, Verdict};
pub use state::{Account, AssetId, State};
pub use transaction::{Action, Intent, Leg, Malformed, Slot, Transaction};
