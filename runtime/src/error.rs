//! Why a node could not start, or has stopped by itself.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

/// Why a node could not start, or has stopped by itself. The message names the cure where there is one, and
/// [`Error::source`] leads to the cause.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NodeError(Option<Arc<anyhow::Error>>);

impl NodeError {
    pub(crate) const CANCELLED: Self = Self(None);

    pub(crate) fn new(cause: impl Into<anyhow::Error>) -> Self {
        Self(Some(Arc::new(cause.into())))
    }

    /// True if nothing went wrong: the node was told to stop before it had started, or before it was ready.
    pub fn is_cancelled(&self) -> bool {
        self.0.is_none()
    }
}

impl fmt::Display for NodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some(cause) => cause.fmt(f),
            None => f.write_str("the node was told to stop"),
        }
    }
}

impl Error for NodeError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.0.as_ref()?.source()
    }
}
