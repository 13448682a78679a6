//! The HTTP API: JSON-RPC 2.0 and its REST twin, over one set of methods. `docs/api.md` describes it.

mod access;
mod answer;
mod backend;
mod body;
mod failure;
mod json;
mod jsonrpc;
pub mod limits;
mod methods;
mod rest;
mod server;

pub use access::Access;
pub use backend::{Backend, Waiting};
pub use failure::{Failure, Reason};
pub use server::serve;
