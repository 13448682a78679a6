use axum::http::StatusCode;
use paxledger_client::api::{ApiError, ErrorBody};

/// An echoed value can be as long as the request that held it.
const MAX_MESSAGE_CHARACTERS: usize = 500;

/// The `reason` of an error.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    MalformedJson,
    InvalidRequest,
    InvalidParameter,
    MalformedTransaction,
    BadSignature,
    UnknownSender,
    Expired,
    NonceTooFarAhead,
    Unauthorized,
    Forbidden,
    NotFound,
    UnknownMethod,
    MethodNotAllowed,
    RequestTimeout,
    TooLarge,
    SenderBusy,
    Overloaded,
    Unavailable,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Failure {
    pub(crate) reason: Reason,
    message: String,
}

impl Reason {
    pub fn because(self, message: impl ToString) -> Failure {
        Failure { reason: self, message: message.to_string().chars().take(MAX_MESSAGE_CHARACTERS).collect() }
    }

    pub(crate) fn http_status(self) -> StatusCode {
        match self {
            Self::MalformedJson
            | Self::InvalidRequest
            | Self::InvalidParameter
            | Self::MalformedTransaction
            | Self::BadSignature
            | Self::UnknownSender
            | Self::Expired
            | Self::NonceTooFarAhead => StatusCode::BAD_REQUEST,
            Self::Unauthorized => StatusCode::UNAUTHORIZED,
            Self::Forbidden => StatusCode::FORBIDDEN,
            Self::NotFound | Self::UnknownMethod => StatusCode::NOT_FOUND,
            Self::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Self::RequestTimeout => StatusCode::REQUEST_TIMEOUT,
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::SenderBusy => StatusCode::TOO_MANY_REQUESTS,
            Self::Overloaded | Self::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    pub(crate) fn is_retryable(self) -> bool {
        matches!(self, Self::RequestTimeout | Self::SenderBusy | Self::Overloaded | Self::Unavailable)
    }
}

impl Failure {
    /// A node that lags cannot tell that something does not exist.
    pub fn doubted_unless(self, is_caught_up: bool) -> Self {
        match self.reason {
            Reason::NotFound if !is_caught_up => Reason::Unavailable
                .because(format!("{}, but it is catching up; try again, or ask another node", self.message)),
            _ => self,
        }
    }

    pub(crate) fn held_bytes(&self) -> usize {
        size_of::<Self>() + self.message.capacity()
    }
}

impl From<Failure> for ErrorBody {
    fn from(Failure { reason, message }: Failure) -> Self {
        Self { error: ApiError::new(<&str>::from(reason), message, reason.is_retryable()) }
    }
}
