//! The error of an operation on a data folder.

/// Why an operation on a data folder failed. [`source`](std::error::Error::source) leads to the cause, so show the
/// whole chain.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
#[non_exhaustive]
pub struct RecoveryError(pub(super) anyhow::Error);
