//! What nodes' answers and proofs say about one transaction. It decides, and does no I/O.
//!
//! An answer that says "not paid" is only a *claim*. It becomes the outcome when a proof bears it out.

#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use paxledger_api::{Receipt, ReceiptStatus, Wait};
use paxledger_crypto::{Hash, SignatureBatch};
use paxledger_ledger::{Action, FinalReceipt, FinalStatus, Transaction};

use crate::error::ClientError;
use crate::random::now_ms;

type Answer = Result<Receipt, ClientError>;

/// The client's settings that decide when a submission is done.
#[derive(Clone, Copy)]
pub(crate) struct Policy {
    pub wait: Wait,
    pub verifies_successes: bool,
    pub node_count: usize,
}

/// How a node's claim compares with the proof, ordered from best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ClaimCheck {
    Confirmed,
    Unproven,
    Refuted,
}

/// A transaction that is being sent, and what is known of its outcome.
pub(crate) struct Submission {
    pub transaction: Transaction,
    policy: Policy,
    /// Once a node may have the bytes, no refusal shows that nothing was paid.
    may_have_arrived: bool,
    /// Whether it comes from an earlier attempt, which may have sent it with another signature.
    is_resumed: bool,
    /// An outcome that is proven, or a success that needs no proof.
    outcome: Option<Answer>,
    /// The last answer, while it waits for proof.
    claim: Option<Answer>,
    /// What to report if there is no outcome: a `pending` receipt, or else the last error.
    latest: Option<Answer>,
    /// The nodes that have refused it with an error that is not retryable, or have pruned the blocks that may hold it.
    refused_by: BTreeSet<usize>,
    is_pruned_somewhere: bool,
}

/// Whether this action's success means that another payment will not be made. The sender may then pay anew, so such a
/// success needs proof just as a failure does.
pub(crate) fn calls_off_a_payment(action: &Action) -> bool {
    matches!(action.innermost(), Action::Cancel | Action::BackOut { .. })
}

fn has_wrong_signature(transaction: &Transaction, genesis: &Hash) -> bool {
    let mut signatures = SignatureBatch::default();
    transaction.add_signatures_to(genesis, &mut signatures);
    !signatures.all_valid()
}

/// The receipt that `proof` shows, with the claim's details if the two agree.
pub(crate) fn proven_receipt(
    claim: Option<Receipt>,
    proof: FinalReceipt,
    transaction: Option<&Transaction>,
) -> Receipt {
    let may_expire = transaction.is_none_or(|it| it.intent().expires_at != 0);
    let status = match (proof.status, claim.as_ref().map(|claim| claim.status)) {
        (FinalStatus::Succeeded, _) => ReceiptStatus::Succeeded,
        (FinalStatus::Failed, _) => ReceiptStatus::Failed,
        // A proof does not say why a transaction never runs, so the node's word serves where it can be true.
        (_, Some(ReceiptStatus::Superseded)) => ReceiptStatus::Superseded,
        (_, Some(ReceiptStatus::Expired)) if may_expire => ReceiptStatus::Expired,
        _ if transaction.is_some_and(|it| it.is_expired_at(now_ms())) => ReceiptStatus::Expired,
        _ => ReceiptStatus::Superseded,
    };
    let mut receipt = match claim {
        Some(claim) if claim.status == status => claim,
        claim => {
            let mut receipt = Receipt::new(proof.id, status);
            receipt.transaction = claim.and_then(|it| it.transaction);
            receipt
        }
    };
    receipt.reason = proof.reason;
    receipt
}

/// The error for a claim that no proof has borne out. `None` stands for a refusal as expired.
pub(crate) fn unproven_claim(url: &str, status: Option<ReceiptStatus>) -> ClientError {
    let claim = match status {
        Some(ReceiptStatus::Succeeded) => "has succeeded",
        Some(ReceiptStatus::Failed) => "has failed",
        Some(ReceiptStatus::Superseded) => "is superseded",
        _ => "has expired",
    };
    ClientError::unproven(url, format!("it says that the transaction {claim}, and no node has proven that"))
}

impl Submission {
    pub fn new(transaction: Transaction, policy: Policy, may_have_arrived: bool) -> Self {
        Self {
            transaction,
            policy,
            may_have_arrived,
            is_resumed: may_have_arrived,
            outcome: None,
            claim: None,
            latest: None,
            refused_by: BTreeSet::new(),
            is_pruned_somewhere: false,
        }
    }

    /// Whether sending it again would change nothing.
    pub fn is_done(&self) -> bool {
        match &self.outcome {
            _ if self.is_refused_by_all() => true,
            Some(Ok(receipt)) if receipt.status == ReceiptStatus::Succeeded => {
                self.policy.wait != Wait::Block || receipt.block.is_some()
            }
            Some(_) => true,
            None => self.policy.wait == Wait::None && self.pending().is_some(),
        }
    }

    fn is_refused_by_all(&self) -> bool {
        self.refused_by.len() == self.policy.node_count
    }

    fn pending(&self) -> Option<&Receipt> {
        self.latest.as_ref()?.as_ref().ok()
    }

    /// Its final status, if it has one.
    pub fn status(&self) -> Option<ReceiptStatus> {
        Some(self.outcome.as_ref()?.as_ref().ok()?.status)
    }

    /// Whether it is certain that it has not used its nonce, and never will.
    pub fn never_runs(&self) -> bool {
        self.outcome.is_some()
            && !matches!(self.status(), Some(ReceiptStatus::Succeeded | ReceiptStatus::Failed))
    }

    /// Whether it has run, or still may.
    pub fn may_run(&self) -> bool {
        !self.never_runs() && (self.may_have_arrived || !self.is_refused_by_all())
    }

    /// Whether a node says that its nonce was used in a block that is pruned there.
    pub fn seems_pruned(&self) -> bool {
        self.outcome.is_none() && self.is_pruned_somewhere
    }

    /// Whether every node has refused it, and the last because its reference is used. No node will ever take it.
    pub fn repeats_a_reference(&self) -> bool {
        self.is_refused_by_all()
            && matches!(&self.latest, Some(Err(cause)) if cause.reason() == Some("reference_used"))
    }

    pub fn is_behind_a_gap(&self) -> bool {
        self.pending().is_some_and(|receipt| receipt.reason.as_deref() == Some("waiting_for_nonce"))
    }

    pub fn awaits_proof(&self) -> bool {
        self.claim.is_some()
    }

    /// Notes why it was not sent to `node`.
    pub fn note_unsent(&mut self, node: usize, cause: ClientError) {
        // Callers take any error but `InDoubt` as "not paid", also for bytes that an earlier call has sent.
        // So a node that is down or busy leaves it in doubt.
        self.may_have_arrived |= cause.is_retryable();
        self.note_error(node, cause);
    }

    /// Notes what `node` has answered to it.
    pub fn note(&mut self, node: usize, answer: Answer, genesis: &Hash) {
        self.may_have_arrived = true;
        let is_believed =
            !self.policy.verifies_successes && !calls_off_a_payment(&self.transaction.intent().action);
        match answer {
            Ok(receipt) if receipt.status == ReceiptStatus::Pending => self.latest = Some(Ok(receipt)),
            Ok(receipt)
                if receipt.status == ReceiptStatus::Succeeded
                    && (is_believed || self.status() == Some(ReceiptStatus::Succeeded)) =>
            {
                self.outcome = Some(Ok(receipt));
            }
            Ok(receipt) => self.claim = Some(Ok(receipt)),
            Err(cause) => match cause.reason() {
                Some("expired") => self.claim = Some(Err(cause)),
                Some("bad_signature")
                    if !self.is_resumed && has_wrong_signature(&self.transaction, genesis) =>
                {
                    self.outcome = Some(Err(cause));
                }
                _ => self.note_error(node, cause),
            },
        }
    }

    fn note_error(&mut self, node: usize, cause: ClientError) {
        self.is_pruned_somewhere |= cause.is_pruned();
        self.refused_by.extend(cause.is_lasting().then_some(node));
        self.note_failure(cause);
    }

    /// Keeps an earlier `pending` receipt, which tells the caller more than this error does.
    fn note_failure(&mut self, cause: ClientError) {
        if self.pending().is_none() {
            self.latest = Some(Err(cause));
        }
    }

    /// Settles the claim that the node at `url` has made. The proof is the outcome, whatever was claimed.
    pub fn check_claim(&mut self, url: &str, proof: Option<FinalReceipt>) -> ClaimCheck {
        let Some(claim) = self.claim.take() else { return ClaimCheck::Confirmed };
        let claimed = claim.as_ref().ok().map(|receipt| receipt.status);
        let Some(proof) = proof else {
            self.note_failure(unproven_claim(url, claimed));
            return ClaimCheck::Unproven;
        };
        let may_have_expired =
            proof.status == FinalStatus::NeverRuns && self.transaction.intent().expires_at != 0;
        self.outcome = Some(match claim {
            Err(refusal) if may_have_expired => Err(refusal),
            claim => Ok(proven_receipt(claim.ok(), proof, Some(&self.transaction))),
        });
        if self.status() == claimed { ClaimCheck::Confirmed } else { ClaimCheck::Refuted }
    }

    /// Reports it as superseded if it [never runs](Self::never_runs). Call it once its nonce is known to be used.
    pub fn mark_superseded(&mut self) {
        if self.never_runs() {
            self.outcome = Some(Ok(Receipt::new(self.transaction.id(), ReceiptStatus::Superseded)));
        }
    }

    /// `url` names the node in the error for a transaction that was never tried.
    pub fn into_result(self, url: &str) -> Answer {
        let untried = || ClientError::Unreachable {
            url: url.to_owned(),
            cause: "the time ran out on the transactions before it".to_owned(),
        };
        match (self.outcome, self.latest) {
            (Some(outcome), _) => outcome,
            (None, Some(Ok(pending))) => Ok(pending),
            (None, Some(Err(refusal)))
                if !self.may_have_arrived && self.refused_by.len() == self.policy.node_count =>
            {
                Err(refusal)
            }
            (None, latest) => {
                let cause = Box::new(latest.and_then(Result::err).unwrap_or_else(untried));
                Err(ClientError::InDoubt { id: self.transaction.id(), cause })
            }
        }
    }
}
