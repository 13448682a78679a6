//! The error for a mistake in the call itself, as opposed to a failure while running it.

/// Ends the command with exit code 2, as clap's own errors do.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(pub String);
