//! Why a call has failed.

use paxledger_api::{ApiError, Receipt};
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, Malformed};

/// Why a call has failed. After a send, only [`Self::InDoubt`] and [`Self::ReferenceUnknown`] leave open whether the payment
/// was made.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The connection failed or timed out. A submission may have arrived all the same. Sending the same transaction again never pays twice.
    #[error("no answer from the node at {url}: {cause}")]
    Unreachable {
        /// The node that was asked.
        url: String,
        /// What went wrong, in words.
        cause: String,
    },
    /// A node has refused the request, or the client has found that a node would. Match on its `reason`.
    #[error(transparent)]
    Refused(#[from] ApiError),
    /// The answer could not be read, or was about something else. Check that the URL is that of a node.
    #[error("{url} answered with status {status}, and not as a paxledger node does")]
    Unexpected {
        /// The server that was asked.
        url: String,
        /// The HTTP status of its answer.
        status: u16,
    },
    /// The transaction may still run. Send the same one again, or look it up; never sign it afresh.
    #[error("the outcome of transaction {id} is unknown: {cause}")]
    InDoubt {
        /// The id to look it up by.
        id: Hash,
        /// Why the last attempt gave no outcome.
        cause: Box<ClientError>,
    },
    /// The draft breaks a rule of form, such as the limit on a memo's length. Nothing was sent.
    #[error(transparent)]
    Malformed(#[from] Malformed),
    /// The system's random source failed while a key or a default expiry was being made.
    #[error("the system gave no random bytes: {0}")]
    NoRandomness(String),
    /// The token given to `with_token` is empty, or has a space or a character that is not printable ASCII.
    #[error("a token is one word of letters, digits and signs")]
    MalformedToken,
    /// The text given to `with_ca` holds no certificate.
    #[error("it holds no certificate in PEM form")]
    NoCertificate,
    /// A node has said something that counts only with proof, and has given none that holds.
    #[error("no proof from the node at {url}: {cause}")]
    Unproven {
        /// The node that made the claim.
        url: String,
        /// What is missing or wrong, in words.
        cause: String,
    },
    /// As many nodes report one genesis hash as another. [`crate::Client::with_genesis_hash`] settles it.
    #[error("the nodes disagree on which ledger they run, {0} or {1}; give the genesis hash")]
    TwoLedgers(Hash, Hash),
    /// The account has used the draft's reference for something else. This call has paid nothing. It holds the receipt
    /// of that use, with its transaction.
    #[error("the reference has been used with other terms, by transaction {} (reference_conflict)", .0.id)]
    ReferenceConflict(Box<Receipt>),
    /// Nobody has shown whether the draft's reference is used, so an earlier call may have paid it. Send it again.
    #[error(
        "it is unknown whether the reference has been paid, so send it again with the same reference: {0}"
    )]
    ReferenceUnknown(Box<ClientError>),
}

impl ClientError {
    /// Whether the same request may succeed later, or at another node.
    pub fn is_retryable(&self) -> bool {
        match self {
            Self::Unreachable { .. } | Self::Unexpected { .. } | Self::Unproven { .. } => true,
            Self::Refused(refusal) => refusal.retryable,
            _ => false,
        }
    }

    /// The `reason` of a node's refusal, such as `not_found`.
    pub fn reason(&self) -> Option<&str> {
        if let Self::Refused(refusal) = self { Some(&refusal.reason) } else { None }
    }

    /// If a node has answered `pruned`, the first block from which on it can answer such a question.
    pub fn oldest_height(&self) -> Option<Height> {
        if let Self::Refused(refusal) = self { refusal.oldest_height } else { None }
    }

    /// Whether asking the same node again would give the same error. Another node may keep what this one has pruned.
    pub(crate) fn is_lasting(&self) -> bool {
        !self.is_retryable() || self.is_pruned()
    }

    pub(crate) fn is_pruned(&self) -> bool {
        self.reason() == Some("pruned")
    }

    pub(crate) fn unreachable(url: &str, cause: impl ToString) -> Self {
        Self::Unreachable { url: url.to_owned(), cause: cause.to_string() }
    }

    pub(crate) fn unproven(url: &str, cause: impl ToString) -> Self {
        Self::Unproven { url: url.to_owned(), cause: cause.to_string() }
    }

    /// A refusal that the client makes itself, as a node would.
    pub(crate) fn refused(reason: &str, message: impl Into<String>) -> Self {
        Self::Refused(ApiError::new(reason, message, false))
    }

    /// Chooses among several nodes' errors: a definite refusal, or else a missing proof, or else the first.
    /// `errors` must not be empty.
    pub(crate) fn most_telling(errors: Vec<Self>) -> Self {
        let rank = |error: &Self| (error.is_retryable(), !matches!(error, Self::Unproven { .. }));
        errors.into_iter().min_by_key(rank).expect("a client has at least one node")
    }
}
