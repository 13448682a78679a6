//! The HTTP API: JSON-RPC 2.0 and its REST twin, over one set of methods. `docs/api.md` describes it.
//!
//! Promised: every public item, and the methods, routes, fields and reasons that it serves. Later releases add more.

mod access;
mod answer;
mod backend;
mod body;
mod budget;
mod connections;
mod cors;
mod events;
mod explorer;
mod failure;
mod json;
mod jsonrpc;
pub mod limits;
mod methods;
mod openapi;
mod queries;
mod response;
mod rest;
mod server;
mod timing;
mod tls;
mod tokens;

pub use access::{Access, Caller};
pub use backend::{Backend, Waiting};
pub use budget::{Budget, Share};
pub use cors::Origin;
pub use failure::{Failure, Reason};
pub use queries::Queries;
pub use server::serve;
pub use tls::{Tls, TlsError};
pub use tokens::{Tokens, TokensError};
