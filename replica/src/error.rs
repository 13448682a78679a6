//! The errors after which a replica cannot go on.

use paxledger_ledger::{Height, ReplayError, UnknownRules};

/// Why a node must stop. Starting it again with the same data and release gives the same error.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FatalError {
    /// A quorum has certified the block at this height, but it does not replay on this node's state.
    #[error("certified block {0} does not follow this node's chain: {1}")]
    Diverged(Height, ReplayError),
    /// The block store has lost blocks that the journal no longer holds.
    #[error("the journal goes on from block {needed}, but the block store ends at {stored}")]
    BlocksMissing {
        /// The height that the block store must have reached.
        needed: Height,
        /// The height that it has.
        stored: Height,
    },
    /// A newer release has used the node's data.
    #[error(transparent)]
    UnknownRules(#[from] UnknownRules),
}

impl FatalError {
    /// The error for a stored block at `height` that fails to replay. It tells unknown rules, which an upgrade
    /// cures, from divergence.
    pub fn by_replay(height: Height, cause: ReplayError) -> Self {
        match cause {
            ReplayError::UnknownRules(unknown) => Self::UnknownRules(unknown),
            cause => Self::Diverged(height, cause),
        }
    }
}
