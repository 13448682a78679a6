//! Admission control: the way into the replica, for clients' transactions and peers' messages alike.
//!
//! A submission travels one way, and gathers a [`decision::Finding`] for each transaction as it goes:
//!
//! ```text
//! Admission::admit -> queue -> verifier thread -----------------> driver thread
//!        ^                     signatures, read view, archive     the pool, then the journal
//!        '------------------------- findings <-------------------------'
//! ```
//!
//! [`decision::decide`] alone turns a finding into what the client is told.

mod cancellations;
mod decision;
mod fair_queue;
mod limits;
mod queue;
mod submission;
mod verifier;

use std::sync::Arc;

use anyhow::Result;
use paxledger_api::Role;
use paxledger_api::service::limits::ITEM_CHARGE_BYTES;
use paxledger_api::service::{Budget, Caller, Failure, Reason};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Transaction;
use tokio::sync::Semaphore;

pub use self::decision::expired;
use self::limits::{
    MAX_UNCHECKED_BYTES, MAX_UNCHECKED_TRANSACTIONS, SIGNATURES_IN_ONE_CHECK, SMALL_SUBMISSION,
};
pub use self::queue::{Queue, Unchecked};
pub use self::submission::Screened;
use self::submission::Submission;
pub use self::verifier::Verified;
use self::verifier::Verifier;
use crate::peers::{PeerScores, role_of};
use crate::threads::Threads;
use crate::view::{ChainView, Freshness, stopping};

pub struct Admission {
    me: PublicKey,
    chain: Arc<ChainView>,
    freshness: Arc<Freshness>,
    queue: Arc<Queue>,
    /// Room for submissions that are on their way through, in bytes and in transactions.
    bytes: Budget,
    places: Arc<Semaphore>,
}

impl Admission {
    pub fn new(me: PublicKey, chain: Arc<ChainView>, freshness: Arc<Freshness>) -> Self {
        let (bytes, places) = (Budget::new(MAX_UNCHECKED_BYTES), Semaphore::new(MAX_UNCHECKED_TRANSACTIONS));
        Self { me, chain, freshness, queue: Arc::new(Queue::new()), bytes, places: Arc::new(places) }
    }

    /// Starts a verifier thread for each core. They pass what is validly signed to `deliver`, which may block.
    pub fn start_verifiers(
        &self,
        scores: Arc<PeerScores>,
        deliver: impl Fn(Verified) + Send + Sync + 'static,
        threads: &mut Threads,
    ) -> Result<()> {
        let verifier = Arc::new(Verifier::new(self.chain.clone(), self.queue(), scores, Box::new(deliver)));
        (0..std::thread::available_parallelism().map_or(1, usize::from)).try_for_each(|_| {
            let verifier = verifier.clone();
            threads.spawn("verifier", move || {
                verifier.run();
                Ok(())
            })
        })
    }

    /// Where peers' messages go to be checked.
    pub fn queue(&self) -> Arc<Queue> {
        self.queue.clone()
    }

    /// How many submitted transactions are on their way through.
    pub fn in_flight(&self) -> usize {
        MAX_UNCHECKED_TRANSACTIONS - self.places.available_permits()
    }

    /// Decides each transaction. `Ok` means that the read view has its status, which is on disk; `Err` that it was
    /// refused, and nothing has changed. The whole fails if the node can take none of them now.
    pub async fn admit(
        &self,
        caller: Caller,
        transactions: &[Arc<Transaction>],
    ) -> Result<Vec<Result<(), Failure>>, Failure> {
        // No peer would accept what this node acknowledges.
        if role_of(&self.me, self.chain.recent().last()) == Role::Unlisted {
            return Err(Reason::Unavailable.because("the ledger does not list this node; send it to another"));
        }
        let busy =
            || Reason::Overloaded.because("this node has too many submissions to check; send it again later");
        let bytes = transactions.iter().map(|transaction| transaction.size() + ITEM_CHARGE_BYTES).sum();
        let places =
            self.places.clone().try_acquire_many_owned(transactions.len() as u32).map_err(|_| busy())?;
        let room = Arc::new((self.bytes.take(caller, bytes).ok_or_else(busy)?, places));
        let source = (caller, transactions.len() <= SMALL_SUBMISSION);
        // In parts, so that a large request is checked on all cores.
        let enqueue = |part: &[Arc<Transaction>]| {
            let (submission, findings) = Submission::new(source, part.to_vec(), room.clone());
            self.queue.push_submission(submission);
            findings
        };
        let parts: Vec<_> = transactions.chunks(SIGNATURES_IN_ONE_CHECK).map(enqueue).collect();
        let mut findings = Vec::with_capacity(transactions.len());
        for part in parts {
            findings.extend(part.await.map_err(|_| stopping())?);
        }
        let is_fresh = self.freshness.is_fresh();
        Ok(findings
            .into_iter()
            .map(|finding| decision::decide(finding, is_fresh, &self.chain.genesis))
            .collect())
    }
}
