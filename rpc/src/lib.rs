//! The HTTP API: one set of methods, served both as JSON-RPC 2.0 and as REST. `docs/api.md` describes it.
//!
//! To serve it, implement [`Backend`], list the node's queries in [`Queries`], and pass them to [`serve`] with a listener
//! and the [`Access`] settings. It also serves events, metrics, health probes, the OpenAPI document and the explorer.
//!
//! Every public item keeps working in later releases, as do the methods, routes, fields and error reasons that it
//! serves. Later releases add more.

#![warn(missing_docs)]

mod access;
mod answer;
mod body;
mod certificates;
mod connections;
mod cors;
mod events;
mod explorer;
mod json;
mod jsonrpc;
pub mod limits;
mod methods;
mod openapi;
mod principal;
mod queries;
mod response;
mod rest;
mod schemas;
mod server;
pub mod statement;
mod timing;
mod tls;
mod tokens;

pub use access::Access;
pub use cors::Origin;
pub use paxledger_api::service::{Backend, Budget, Caller, Failure, Reason, Share, Subject, Waiting};
pub use queries::Queries;
pub use server::serve;
pub use tls::{Tls, TlsError};
pub use tokens::{Tokens, TokensError};
