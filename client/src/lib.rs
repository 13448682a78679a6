//! The HTTP API's types, and a blocking client for it. `docs/api.md` describes the API.

pub mod api;
mod client;
pub mod query;

pub use client::{Client, ClientError};
