//! The vocabulary of paxledger's API, shared by nodes and clients. It has no transport of its own.
//!
//! | Where | What |
//! |---|---|
//! | The crate root | What a node answers: receipts, accounts, blocks and errors |
//! | [`query`] | What a node can be asked |
//! | [`proof`] | Answers that a reader can check without trusting the node |
//! | `service` | What a node implements in order to answer. It needs the `service` feature. |
//!
//! # Compatibility
//!
//! Every public item keeps working in later releases, which may add queries, fields, and variants of the enums that
//! are `#[non_exhaustive]`. Readers ignore JSON fields that they do not know.
//!
//! An enum value that this release does not know reads as `Unknown`, and a receipt's transaction with any unknown part
//! reads as `None`. A proof or a proposal with an unknown part is an error, since nobody should trust or approve what
//! they cannot read. [`ReceiptStatus`] never gains a value.
//!
//! Answers gain fields too. Where a struct can be built field by field, a new one wraps it: see [`query::Full`].

#![warn(missing_docs)]

pub mod proof;
pub mod query;
#[cfg(feature = "service")]
pub mod service;
mod types;

pub use self::types::*;
