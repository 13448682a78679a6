//! Refusals.

use paxledger_ledger::Height;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::receipts::Receipt;

/// The body of every REST error.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct ErrorBody {
    /// Over JSON-RPC, the same object is the error's `data`.
    pub error: ApiError,
}

/// A node's refusal of a request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema, thiserror::Error)]
#[error("{message} ({reason})")]
#[non_exhaustive]
pub struct ApiError {
    /// A fixed word for programs to match on, such as `not_found`. Later releases may add more.
    pub reason: String,
    /// The cause in words, for a person. Its wording may change.
    pub message: String,
    /// Whether the same request may succeed later, or at another node.
    pub retryable: bool,
    /// Only with `pruned`: the first block from which on the node can answer such a question.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub oldest_height: Option<Height>,
    /// Only with `reference_used`: the receipt of the reference's first use.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub receipt: Option<Box<Receipt>>,
}

impl ApiError {
    /// Takes any `reason`. A node builds its errors from `service::Failure`, which allows only the documented ones.
    pub fn new(reason: impl Into<String>, message: impl Into<String>, retryable: bool) -> Self {
        Self { reason: reason.into(), message: message.into(), retryable, oldest_height: None, receipt: None }
    }
}
