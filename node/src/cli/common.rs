//! What commands of several groups share: flags, talking to a node, signing, and printing.

pub mod acting_account;
pub mod args;
pub mod checked;
pub mod durations;
pub mod logging;
pub mod outbox;
pub mod outcome;
pub mod output;
pub mod parallel;
pub mod partly_signed;
pub mod policy;
pub mod preconditions;
pub mod reference;
pub mod resolver;
pub mod sending;
pub mod signals;
pub mod signed_file;
pub mod size;
pub mod table;
pub mod target;
pub mod usage_error;
