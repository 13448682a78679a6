//! One call of `settle`: the caller's transactions, and those with lower nonces that must run before them.

use std::collections::BTreeMap;

use paxledger_api::{Receipt, ReceiptStatus, Wait};
use paxledger_crypto::Hash;
use paxledger_ledger::Transaction;

use super::sender::{Reserved, Sender};
use crate::error::ClientError;
use crate::random::now_ms;
use crate::submission::Submission;

/// It may be dropped at any point: each [`Reserved`] then leaves its transaction with the wallet, as unfinished.
pub struct SendOperation<'a> {
    sender: &'a Sender,
    own: Vec<Own<'a>>,
    /// Abandoned transactions and cancellations, whose nonces later transactions wait for.
    gap_fillers: BTreeMap<Hash, Submission>,
}

struct Own<'a> {
    reserved: Reserved<'a>,
    submission: Submission,
    is_over: bool,
}

/// Proof says only that a transaction never runs. Whether it was superseded or has expired is a node's word, so
/// the nonce of one that may have expired counts as free. To reuse a nonce that is taken is harmless.
fn is_nonce_used(submission: &Submission) -> bool {
    !submission.transaction.is_universal()
        && match submission.status() {
            Some(ReceiptStatus::Succeeded | ReceiptStatus::Failed) => true,
            Some(ReceiptStatus::Superseded) => !submission.transaction.is_expired_at(now_ms()),
            _ => false,
        }
}

/// Whether it never runs, for another cause than its expiry as far as this machine's clock can tell.
fn seems_superseded(submission: &Submission) -> bool {
    submission.never_runs() && !submission.transaction.is_expired_at(now_ms())
}

fn submission_of(sender: &Sender, transaction: &Transaction, may_have_arrived: bool) -> Submission {
    Submission::new(transaction.clone(), sender.client.policy(Wait::Final), may_have_arrived)
}

impl<'a> SendOperation<'a> {
    pub fn new(sender: &'a Sender, transactions: Vec<Reserved<'a>>) -> Self {
        let own = |mut reserved: Reserved<'a>| {
            let submission = submission_of(sender, &reserved.transaction, reserved.may_have_arrived);
            reserved.may_have_arrived = true;
            Own { reserved, submission, is_over: false }
        };
        Self { sender, own: transactions.into_iter().map(own).collect(), gap_fillers: BTreeMap::new() }
    }

    /// Gathers the gap fillers for the next round. Returns whether anything is left to send.
    pub fn prepare(&mut self) -> bool {
        let waiting = || self.own.iter().filter(|own| !own.is_over).map(|own| &own.submission);
        let highest = waiting().map(|submission| submission.transaction.intent().nonce).max();
        let mut nonces = self.sender.nonces();
        // The call that leaves a nonce unused fills that gap, since the transactions behind it may have no caller left.
        let has_made_a_gap = self.own.iter().any(|own| {
            own.is_over && !own.submission.transaction.is_universal() && !is_nonce_used(&own.submission)
        });
        let below = highest.max(nonces.highest_open().filter(|_| has_made_a_gap)).unwrap_or(0);
        nonces.fill_gaps(below, waiting().any(Submission::is_behind_a_gap), |nonce| {
            self.sender.cancellation(nonce)
        });
        for transaction in nonces.abandoned(below) {
            self.gap_fillers
                .entry(transaction.id())
                .or_insert_with(|| submission_of(self.sender, transaction, true));
        }
        highest.is_some() || (has_made_a_gap && !self.gap_fillers.values().all(Submission::is_done))
    }

    pub fn submissions(&mut self) -> Vec<&mut Submission> {
        let own = self.own.iter_mut().filter(|own| !own.is_over);
        own.map(|own| &mut own.submission).chain(self.gap_fillers.values_mut()).collect()
    }

    /// Brings the wallet's nonces into line with the outcomes of the last round.
    pub async fn update_nonces(&mut self) {
        let sender = self.sender;
        let is_pruned = self.submissions().iter().any(|submission| submission.seems_pruned());
        let mut ended: Vec<_> =
            self.own.iter_mut().filter(|own| !own.is_over && own.submission.is_done()).collect();
        // Another program seems to use the key, so ask how far it has come. If no node answers, the next transaction
        // finds out by being superseded.
        let is_behind = is_pruned || ended.iter().any(|own| seems_superseded(&own.submission));
        let next_nonce =
            if is_behind { sender.client.next_nonce(&sender.public_key()).await.ok() } else { None };
        let mut nonces = sender.nonces();
        for Own { reserved, submission, is_over } in &mut ended {
            let nonce = reserved.transaction.intent().nonce;
            if seems_superseded(submission) && next_nonce > Some(nonce) {
                submission.mark_superseded();
            }
            if is_nonce_used(submission) {
                nonces.close(nonce);
            } else if !submission.may_run() {
                nonces.release(&reserved.transaction, false);
            } else if submission.repeats_a_reference() {
                nonces.replace(&reserved.transaction, sender.cancellation(nonce));
            }
            *is_over = true;
        }
        for filler in self.gap_fillers.values() {
            let nonce = filler.transaction.intent().nonce;
            if is_nonce_used(filler) {
                nonces.close(nonce);
            } else if !filler.may_run() || filler.repeats_a_reference() {
                nonces.replace(&filler.transaction, sender.cancellation(nonce));
            }
        }
        if let Some(next_nonce) = next_nonce {
            nonces.catch_up(next_nonce);
        }
    }

    pub fn into_results(self) -> Vec<Result<Receipt, ClientError>> {
        self.own.into_iter().map(|own| own.submission.into_result(self.sender.client.url())).collect()
    }
}
