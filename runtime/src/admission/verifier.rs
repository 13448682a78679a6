//! The threads that check signatures, one for each core. Each takes all that is waiting and checks
//! it as one batch, so the cost of a signature falls as the load rises.

use std::ops::Range;
use std::sync::Arc;

use paxledger_consensus::{Invalid, Message};
use paxledger_crypto::{Hash, KeyCache, PublicKey, SignatureBatch};
use paxledger_ledger::{Transaction, decode_exact};
use tokio::sync::OwnedSemaphorePermit;

use super::cancellations::BarredCancellations;
use super::limits::{BAD_SIGNATURE_COST, CACHED_KEYS, SIGNATURES_IN_ONE_CHECK};
use super::queue::{Job, Queue, Unchecked};
use super::submission::{Screened, Submission};
use crate::peers::PeerScores;
use crate::view::ChainView;

/// What has passed the verifiers, for the driver to hand to the replica.
pub enum Verified {
    /// With the peer that delivered it, and its share of that peer's inbox.
    Message(PublicKey, Message, OwnedSemaphorePermit),
    Submission(Screened),
}

/// A job that waits only for its signatures.
enum Collected {
    Message(Unchecked, Message),
    /// With the end of each transaction's signatures in the batch.
    Submission(Submission, Vec<usize>),
}

/// What the verifier threads share.
pub struct Verifier {
    genesis: Hash,
    keys: KeyCache,
    barred: BarredCancellations,
    chain: Arc<ChainView>,
    queue: Arc<Queue>,
    scores: Arc<PeerScores>,
    deliver: Box<dyn Fn(Verified) + Send + Sync>,
}

impl Verifier {
    pub fn new(
        chain: Arc<ChainView>,
        queue: Arc<Queue>,
        scores: Arc<PeerScores>,
        deliver: Box<dyn Fn(Verified) + Send + Sync>,
    ) -> Self {
        let (keys, barred) = (KeyCache::holding(CACHED_KEYS), BarredCancellations::default());
        Self { genesis: chain.genesis, keys, barred, chain, queue, scores, deliver }
    }

    /// Returns when the queue is closed.
    pub fn run(&self) {
        while let mut next @ Some(_) = self.queue.wait_for_job() {
            let mut signatures = SignatureBatch::default();
            let mut collected: Vec<(Collected, Range<usize>)> = Vec::new();
            let mut taken = 0;
            while let Some(job) = next {
                let start = signatures.len();
                collected
                    .extend(self.collect(job, &mut signatures).map(|job| (job, start..signatures.len())));
                // Jobs that are dropped count too, or a stream of them would hold up those collected.
                taken += 1;
                let has_room = signatures.len().max(taken) < SIGNATURES_IN_ONE_CHECK;
                next = has_room.then(|| self.queue.ready_job()).flatten();
            }
            let invalid = signatures.invalid(&self.keys);
            collected
                .into_iter()
                .for_each(|(job, places)| self.conclude(job, places, &invalid, signatures.len()));
        }
    }

    /// `places` are the job's signatures in a batch of `checked`, of which those in `invalid` have failed.
    fn conclude(&self, job: Collected, places: Range<usize>, invalid: &[usize], checked: usize) {
        let is_valid = |place: usize| invalid.binary_search(&place).is_err();
        let bad = places.clone().filter(|place| !is_valid(*place)).count() as u64;
        // A bad signature makes the whole batch be checked again, so its sender pays for that.
        let penalty = bad * BAD_SIGNATURE_COST + bad * checked as u64 / invalid.len().max(1) as u64;
        match job {
            Collected::Submission(submission, ends) => {
                if bad > 0 {
                    self.queue.charge_caller(submission.source, penalty);
                }
                let starts = std::iter::once(places.start).chain(ends.iter().copied());
                let are_signed = starts.zip(&ends).map(|(start, end)| (start..*end).all(is_valid));
                match submission.screen(are_signed, &self.chain, &self.barred) {
                    screened if screened.for_pool().is_empty() => screened.conclude(Vec::new()),
                    screened => (self.deliver)(Verified::Submission(screened)),
                }
            }
            Collected::Message(Unchecked { route, inbox, .. }, mut message) if bad == 0 => {
                // An observer that lags forwards what has run again and again, and each time would cost a block.
                if let Message::Forward(transactions) = &mut message {
                    self.chain.drop_stored(transactions);
                }
                (self.deliver)(Verified::Message(route.peer, message, inbox));
            }
            Collected::Message(unchecked, _) => {
                self.queue.charge_peer(unchecked.route, penalty);
                self.scores.note_invalid(unchecked.route, &unchecked.bytes, &"a wrong signature");
            }
        }
    }

    /// Adds a job's signatures to the batch. `None` if it is a message that is dropped without a check of them.
    fn collect(&self, job: Job, signatures: &mut SignatureBatch) -> Option<Collected> {
        let unchecked = match job {
            Job::Message(unchecked) => unchecked,
            Job::Submission(submission) => {
                let start = signatures.len();
                let add = |transaction: &Arc<Transaction>| {
                    transaction.add_signatures_to(&self.genesis, signatures);
                    signatures.len()
                };
                let ends: Vec<_> = submission.transactions.iter().map(add).collect();
                // The queue has charged one for each transaction.
                self.queue.charge_caller(submission.source, (signatures.len() - start - ends.len()) as u64);
                return Some(Collected::Submission(submission, ends));
            }
        };
        let (route, bytes) = (unchecked.route, &unchecked.bytes);
        if !self.scores.is_heard(route) {
            return None;
        }
        let decoded = decode_exact::<Message>(bytes, &self.genesis);
        let message = decoded.inspect_err(|cause| self.scores.note_invalid(route, bytes, cause)).ok()?;
        if (route.is_relayed && !message.may_be_relayed()) || !self.scores.allows(route, &message, bytes) {
            return None;
        }
        let before = signatures.len();
        let state = self.chain.state();
        let checked = message.check(&self.genesis, &state.registry().validators, signatures);
        // The signatures of a message with a wrong shape stay in the batch, and may all be bad.
        let each = if checked.is_ok() { 1 } else { BAD_SIGNATURE_COST };
        self.queue.charge_peer(route, each * (signatures.len() - before) as u64);
        match checked {
            Ok(()) => return Some(Collected::Message(unchecked, message)),
            Err(Invalid::UnknownEpoch(_)) => {}
            Err(cause) => self.scores.note_invalid(route, bytes, &cause),
        }
        None
    }
}
