use paxledger_crypto::Hash;
use paxledger_ledger::Malformed;

use crate::api::ApiError;

#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// A submission may have arrived all the same. Sending the same transaction again never pays twice.
    #[error("no answer from the node at {url}: {cause}")]
    Unreachable { url: String, cause: String },
    #[error(transparent)]
    Refused(ApiError),
    #[error("{url} answered with status {status}, and not as a paxledger node does")]
    Unexpected { url: String, status: u16 },
    /// The transaction may still run. Send the same one again, or look it up; never sign it afresh.
    #[error("the outcome of transaction {id} is unknown: {cause}")]
    InDoubt { id: Hash, cause: Box<ClientError> },
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error("the system gave no random bytes: {0}")]
    NoRandomness(String),
    #[error("a token is one word of letters, digits and signs")]
    MalformedToken,
    #[error("it holds no certificate in PEM form")]
    NoCertificate,
}

impl ClientError {
    /// Whether the same request may succeed later, or at another node.
    pub fn is_retryable(&self) -> bool {
        match self {
            Self::Unreachable { .. } | Self::Unexpected { .. } => true,
            Self::Refused(refusal) => refusal.retryable,
            _ => false,
        }
    }

    /// The `reason` of a node's refusal, such as `not_found`.
    pub fn reason(&self) -> Option<&str> {
        if let Self::Refused(refusal) = self { Some(&refusal.reason) } else { None }
    }
}
