//! Why a node refuses a request, or cannot answer it.

use paxledger_crypto::Hash;
use paxledger_ledger::Height;

use crate::{ApiError, ErrorBody, Receipt};

/// An echoed value can be as long as the request that held it.
const MAX_MESSAGE_CHARACTERS: usize = 500;

/// The kind of a [`Failure`]. Clients see it in snake case, as the error's `reason`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// The body is not JSON.
    MalformedJson,
    /// The request is not a JSON-RPC call, or its body breaks off.
    InvalidRequest,
    /// A parameter is missing, unknown or out of range. The message names it.
    InvalidParameter,
    /// A transaction cannot be read, or breaks a rule of form.
    MalformedTransaction,
    /// A transaction was signed with another key or for another ledger, or has been changed since.
    BadSignature,
    /// A transaction's sender has no account.
    UnknownSender,
    /// A block's time has reached the transaction's expiry, and it has not run.
    Expired,
    /// A transaction's nonce is too far past its sender's next one.
    NonceTooFarAhead,
    /// The node asks for a token, and the request has none that it knows.
    Unauthorized,
    /// The token may only read, or the web page's origin is not allowed.
    Forbidden,
    /// There is no such route, or this node has no such thing. It never proves that a payment was not made.
    NotFound,
    /// There is no JSON-RPC method of that name.
    UnknownMethod,
    /// The route does not take that HTTP method.
    MethodNotAllowed,
    /// The body came too slowly. Retryable.
    RequestTimeout,
    /// The request or its answer is over a limit. Split it.
    TooLarge,
    /// The sender has too many unfinished transactions on this node. Retryable.
    SenderBusy,
    /// The node has no room for the request at present. Retryable.
    Overloaded,
    /// The node is behind, stopping, or otherwise unable to answer. Retryable, best at another node.
    Unavailable,
    /// Blocks that this node has pruned could change the answer. Retryable at another node. It says nothing of
    /// whether a payment was made. Make it with [`Failure::pruned`].
    Pruned,
    /// A transaction's sender is a key that has been replaced, or that has not taken over yet.
    KeyReplaced,
    /// The admins have suspended the account of a transaction's sender.
    Suspended,
    /// A transaction's reference was used in a block that it claims to have checked. Make it with
    /// [`Failure::reference_used`].
    ReferenceUsed,
    /// The request names the genesis hash of another ledger, such as the one that this one succeeds.
    OtherLedger,
    /// The period of a statement, or the time of a balance, has not passed yet.
    Incomplete,
}

/// A node's refusal of a request. Make one with [`Reason::because`]. A client receives it as an [`ApiError`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message} ({})", <&str>::from(.reason))]
pub struct Failure {
    reason: Reason,
    message: String,
    oldest_height: Option<Height>,
    receipt: Option<Box<Receipt>>,
}

impl Reason {
    /// A failure with this reason. The message should name the cause and the cure; it is cut to 500 characters.
    pub fn because(self, message: impl ToString) -> Failure {
        let mut message: String = message.to_string().chars().take(MAX_MESSAGE_CHARACTERS).collect();
        // Budgets charge a failure by the length of its message.
        message.shrink_to_fit();
        Failure { reason: self, message, oldest_height: None, receipt: None }
    }

    /// The status that REST answers with.
    pub fn http_status(self) -> u16 {
        match self {
            Self::MalformedJson
            | Self::InvalidRequest
            | Self::InvalidParameter
            | Self::MalformedTransaction
            | Self::BadSignature
            | Self::UnknownSender
            | Self::Expired
            | Self::KeyReplaced
            | Self::Suspended
            | Self::ReferenceUsed
            | Self::OtherLedger
            | Self::Incomplete
            | Self::NonceTooFarAhead => 400,
            Self::Unauthorized => 401,
            Self::Forbidden => 403,
            Self::NotFound | Self::UnknownMethod => 404,
            Self::MethodNotAllowed => 405,
            Self::RequestTimeout => 408,
            Self::TooLarge => 413,
            Self::SenderBusy => 429,
            // Clients take a status below 500 to mean that nothing was paid, so `pruned` must not have one.
            Self::Overloaded | Self::Unavailable | Self::Pruned => 503,
        }
    }

    /// Whether the same request may succeed later, or at another node.
    pub fn is_retryable(self) -> bool {
        matches!(
            self,
            Self::RequestTimeout | Self::SenderBusy | Self::Overloaded | Self::Unavailable | Self::Pruned
        )
    }
}

impl Failure {
    /// A [`Reason::Pruned`] from a node that can answer such a question only from block `oldest_height` on.
    pub fn pruned(oldest_height: Height, message: impl ToString) -> Self {
        Self { oldest_height: Some(oldest_height), ..Reason::Pruned.because(message) }
    }

    /// A [`Reason::ReferenceUsed`], with the receipt of the reference's first use.
    pub fn reference_used(receipt: Receipt) -> Self {
        let failure = Reason::ReferenceUsed.because(format!(
            "the account has used this reference in transaction {}; this one has not used its nonce",
            receipt.id
        ));
        Self { receipt: Some(Box::new(receipt)), ..failure }
    }

    /// Fails with [`Reason::OtherLedger`] if a request names a genesis hash, and that is not the node's `own`.
    pub fn unless_same_ledger(named: Option<Hash>, own: Hash) -> Result<(), Self> {
        named.filter(|named| *named != own).map_or(Ok(()), |named| {
            Err(Reason::OtherLedger.because(format!(
                "this node runs the ledger {own}, and not {named}; heights and cursors of one mean nothing on the other"
            )))
        })
    }

    /// For [`Reason::Pruned`], the first block from which on the node can answer such a question.
    pub fn oldest_height(&self) -> Option<Height> {
        self.oldest_height
    }

    /// The kind of failure, for a program to match on.
    pub fn reason(&self) -> Reason {
        self.reason
    }

    /// The cause in words, for a person. Its wording may change between releases.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// Whether the same request may succeed later, or at another node.
    pub fn is_retryable(&self) -> bool {
        self.reason.is_retryable()
    }

    /// Turns `not_found` into `unavailable` unless the node is caught up, since a node that lags cannot tell that
    /// something does not exist.
    pub fn doubted_unless(self, is_caught_up: bool) -> Self {
        match self.reason {
            Reason::NotFound if !is_caught_up => Reason::Unavailable
                .because(format!("{}, but it may be behind; try again, or ask another node", self.message)),
            _ => self,
        }
    }
}

impl From<Failure> for ErrorBody {
    fn from(Failure { reason, message, oldest_height, receipt }: Failure) -> Self {
        let error = ApiError::new(<&str>::from(reason), message, reason.is_retryable());
        Self { error: ApiError { oldest_height, receipt, ..error } }
    }
}
