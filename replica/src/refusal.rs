use crate::limits::MAX_NONCES_AHEAD;

/// Why a well-formed and correctly signed transaction is not admitted. Nothing has changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    #[error("the sender has no account on this ledger")]
    UnknownSender,
    #[error("expires_at has passed; it is in Unix milliseconds, and 0 means never")]
    Expired,
    #[error("the nonce is more than {MAX_NONCES_AHEAD} past the sender's next one, which is {next_nonce}")]
    TooFarAhead { next_nonce: u64 },
    #[error(
        "this node holds as many of this sender's unfinished transactions as it may; send it again later"
    )]
    SenderBusy,
    #[error("this node holds as many unfinished transactions as it may; send it again later")]
    Overloaded,
    #[error(
        "this node does not know the rules of the next block, and waits for an upgrade; send it to another"
    )]
    AwaitsUpgrade,
}

impl Refusal {
    pub(crate) fn unless_near(nonce: u64, next_nonce: u64) -> Result<(), Self> {
        if nonce.saturating_sub(next_nonce) > MAX_NONCES_AHEAD {
            Err(Self::TooFarAhead { next_nonce })
        } else {
            Ok(())
        }
    }
}
