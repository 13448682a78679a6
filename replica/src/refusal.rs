//! The reasons for which admission control refuses a transaction.

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Failure, NotInForce, State};

use crate::limits::MAX_NONCES_AHEAD;

/// Why a well-formed and correctly signed transaction is not admitted. It has used no nonce here, and may be sent
/// again.
#[doc(alias = "AdmissionError")]
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The sender had no account after this node's last block.
    #[error("the sender has no account on this ledger")]
    UnknownSender,
    /// The time of this node's last block has reached the transaction's expiry.
    #[error("expires_at has passed; it is in Unix milliseconds, and 0 means never")]
    Expired,
    /// The nonce is too far past the sender's next one for the node to hold the transaction.
    #[error("the nonce is more than {MAX_NONCES_AHEAD} past the sender's next one, which is {next_nonce}")]
    TooFarAhead {
        /// The sender's first unused nonce.
        next_nonce: u64,
    },
    /// The sender has used up its share of the pool. That passes as its transactions finish.
    #[error(
        "this node holds as many of this sender's unfinished transactions as it may; send it again later"
    )]
    SenderBusy,
    /// The pool is full, whoever the sender is.
    #[error("this node holds as many unfinished transactions as it may; send it again later")]
    Overloaded,
    /// The chain has moved to rules that this release does not know.
    #[error(
        "this node does not know the rules of the next block, and waits for an upgrade; send it to another"
    )]
    AwaitsUpgrade,
    /// The action belongs to a later version of the rules than that of this node's next block.
    #[error(transparent)]
    NotInForce(NotInForce),
    /// The sender's key is not its account's present one, so the transaction could only fail.
    #[error("{}", Failure::KeyReplaced)]
    KeyReplaced,
    /// The admins have suspended the sender's account.
    #[error("the admins have suspended the sender's account")]
    Suspended,
}

impl Refusal {
    /// A block must still take what such a sender has signed, so only admission stops it from filling blocks.
    pub(crate) fn unless_active(sender: &PublicKey, state: &State) -> Result<(), Self> {
        let refusal = |cause| if cause == Failure::Suspended { Self::Suspended } else { Self::KeyReplaced };
        state.records().check_sender(sender).map_err(refusal)
    }

    pub(crate) fn unless_near(nonce: u64, next_nonce: u64) -> Result<(), Self> {
        if nonce.saturating_sub(next_nonce) > MAX_NONCES_AHEAD {
            Err(Self::TooFarAhead { next_nonce })
        } else {
            Ok(())
        }
    }
}
