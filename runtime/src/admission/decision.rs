//! The one place that decides whether a submitted transaction is accepted, and what a refusal says.

use paxledger_api::service::{Failure, Reason};
use paxledger_api::{Receipt, ReceiptStatus};
use paxledger_crypto::Hash;
use paxledger_ledger::Height;
use paxledger_replica::Refusal;

/// What the checks on its way have found out about one transaction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Finding {
    BadSignature,
    /// This node has a receipt for it already, or it may be in a block that the node lacks.
    Known,
    /// The pool has taken it, and the journal holds it.
    Pooled,
    /// The state or the pool has no place for it.
    Refused(Refusal),
    /// Its reference was used in this block and transaction, which its sender has overlooked.
    ReferenceUsed(Height, Hash),
    /// This node lacks blocks that may hold a use of its reference.
    ReferenceUnknown,
}

/// `Ok` if the read view can tell the client the transaction's status. `is_fresh` says whether this node was level
/// with a quorum a moment ago.
pub fn decide(finding: Finding, is_fresh: bool, genesis: &Hash) -> Result<(), Failure> {
    let refusal = match finding {
        // A transaction that is past its expiry may have run before that, even in a block that came just now. So expiry
        // is a status, which the read view gives, and no ground for a refusal.
        Finding::Known | Finding::Pooled | Finding::Refused(Refusal::Expired) => return Ok(()),
        Finding::BadSignature => {
            return Err(Reason::BadSignature.because(format!(
                "a signature is not its signer's over this transaction on this chain, whose genesis hash is {genesis}; \
                 it was signed for another chain or with another key, or has been changed since"
            )));
        }
        Finding::ReferenceUsed(height, id) => {
            let mut receipt = Receipt::new(id, ReceiptStatus::Succeeded);
            receipt.block = Some(height);
            return Err(Failure::reference_used(receipt));
        }
        Finding::ReferenceUnknown => {
            return Err(Reason::Unavailable
                .because("this node cannot search all its blocks for the reference; send it to another"));
        }
        Finding::Refused(refusal) => refusal,
    };
    let reason = match refusal {
        // A block that this node has yet to get may have opened the account, moved its nonce, or let its key act.
        Refusal::TooFarAhead { .. } | Refusal::UnknownSender | Refusal::KeyReplaced | Refusal::Suspended
            if !is_fresh =>
        {
            return Err(Reason::Unavailable
                .because("this node is not up to date, and cannot judge the transaction; send it again"));
        }
        Refusal::UnknownSender => Reason::UnknownSender,
        Refusal::TooFarAhead { .. } => Reason::NonceTooFarAhead,
        Refusal::KeyReplaced => Reason::KeyReplaced,
        Refusal::Suspended => Reason::Suspended,
        Refusal::SenderBusy => Reason::SenderBusy,
        Refusal::Overloaded => Reason::Overloaded,
        // Such as `AwaitsUpgrade`. To send the same bytes again is always safe.
        _ => Reason::Unavailable,
    };
    Err(reason.because(refusal))
}

/// The answer for a transaction that the read view shows to have expired without running, and that has no receipt.
pub fn expired() -> Failure {
    Reason::Expired.because(Refusal::Expired)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reason(finding: Finding, is_fresh: bool) -> Option<Reason> {
        decide(finding, is_fresh, &Hash::ZERO).err().map(|failure| failure.reason())
    }

    #[test]
    fn a_node_that_may_be_behind_refuses_nothing_that_a_later_block_could_allow() {
        let too_far = Finding::Refused(Refusal::TooFarAhead { next_nonce: 0 });
        for (finding, when_fresh) in [
            (Finding::Refused(Refusal::UnknownSender), Reason::UnknownSender),
            (too_far, Reason::NonceTooFarAhead),
            (Finding::Refused(Refusal::KeyReplaced), Reason::KeyReplaced),
            (Finding::Refused(Refusal::Suspended), Reason::Suspended),
        ] {
            assert_eq!(reason(finding, true), Some(when_fresh));
            assert_eq!(reason(finding, false), Some(Reason::Unavailable));
        }
        assert_eq!(reason(Finding::BadSignature, false), Some(Reason::BadSignature));
    }

    #[test]
    fn expiry_is_left_to_the_read_view_since_the_transaction_may_have_run() {
        assert_eq!(reason(Finding::Refused(Refusal::Expired), true), None);
    }
}
