//! The threads that check signatures, one for each core. Each takes all that is waiting and checks
//! it as one batch, so the cost of a signature falls as the load rises.

mod limits;
mod queue;
mod turns;

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use crossbeam_channel::Sender;
use paxledger_consensus::{Invalid, Message};
use paxledger_crypto::{Hash, KeyCache, SignatureBatch};
use paxledger_ledger::{Transaction, decode_exact};
use paxledger_replica::Refusal;
use paxledger_rpc::limits::ITEM_CHARGE_BYTES;
use paxledger_rpc::{Budget, Caller, Share};
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use self::limits::{BAD_SIGNATURE_COST, CACHED_KEYS, MAX_UNCHECKED_BYTES, SMALL_SUBMISSION};
use self::queue::{Counter, Queue};
use super::clock::Clock;
use super::driver::{Input, OnAdmitted};
use super::limits::SIGNATURES_IN_ONE_CHECK;
use super::peers::{Conduct, Route};
use super::reports::Reports;

/// The peers' inboxes and `room` bound the queue.
#[derive(Clone)]
pub struct Verifiers {
    pub queue: Arc<Queue>,
    pub conduct: Arc<Conduct>,
    room: Budget,
}

pub struct Unchecked {
    pub route: Route,
    pub bytes: Vec<u8>,
    pub inbox: OwnedSemaphorePermit,
}

pub struct Submission {
    counter: Counter,
    transactions: Vec<Arc<Transaction>>,
    reply: oneshot::Sender<Admissions>,
    /// Shared by the parts of a request, and held even if its client has gone.
    room: Arc<(Share, OwnedSemaphorePermit)>,
}

pub type Admissions = Vec<Result<(), Rejection>>;

#[derive(Debug, Clone, Copy)]
pub enum Rejection {
    BadSignature,
    Refused(Refusal),
}

enum Job {
    Message(Unchecked),
    Submission(Submission),
}

/// A job that waits only for its signatures.
enum Collected {
    Message(Unchecked, Message),
    /// With the end of each transaction's signatures in the batch.
    Submission(Submission, Vec<usize>),
}

struct Worker {
    genesis: Hash,
    keys: KeyCache,
    reports: Arc<Reports>,
    driver: Sender<Input>,
    clock: Clock,
    queue: Arc<Queue>,
    conduct: Arc<Conduct>,
}

pub fn start(reports: Arc<Reports>, driver: Sender<Input>, clock: Clock) -> Result<Verifiers> {
    let conduct = Arc::new(Conduct::new(reports.clone()));
    let verifiers =
        Verifiers { queue: Arc::new(Queue::new()), conduct, room: Budget::new(MAX_UNCHECKED_BYTES) };
    let Verifiers { queue, conduct, .. } = verifiers.clone();
    let genesis = reports.books().last().genesis;
    let worker = Arc::new(Worker {
        genesis,
        keys: KeyCache::holding(CACHED_KEYS),
        reports,
        driver,
        clock,
        queue,
        conduct,
    });
    for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
        let worker = worker.clone();
        std::thread::Builder::new().name("verifier".into()).spawn(move || worker.run())?;
    }
    Ok(verifiers)
}

impl Verifiers {
    /// Queues a request in parts, which are checked on all cores. `None` if there is no room.
    pub fn submit(
        &self,
        caller: Caller,
        transactions: &[Arc<Transaction>],
        places: OwnedSemaphorePermit,
    ) -> Option<Vec<oneshot::Receiver<Admissions>>> {
        let bytes = transactions.iter().map(|transaction| transaction.size() + ITEM_CHARGE_BYTES).sum();
        let room = Arc::new((self.room.take(caller, bytes)?, places));
        let counter = (caller, transactions.len() <= SMALL_SUBMISSION);
        let queue = |part: &[Arc<Transaction>]| {
            let (reply, answer) = oneshot::channel();
            self.queue.push_submission(Submission {
                counter,
                transactions: part.to_vec(),
                reply,
                room: room.clone(),
            });
            answer
        };
        Some(transactions.chunks(SIGNATURES_IN_ONE_CHECK).map(queue).collect())
    }
}

impl Worker {
    fn run(&self) {
        loop {
            let mut next = Some(self.queue.wait_for_job());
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

    fn conclude(&self, job: Collected, places: Range<usize>, invalid: &[usize], checked: usize) {
        let is_valid = |place: usize| invalid.binary_search(&place).is_err();
        let bad = places.clone().filter(|place| !is_valid(*place)).count() as u64;
        // One bad signature has the whole batch checked again.
        let penalty = bad * BAD_SIGNATURE_COST + bad * checked as u64 / invalid.len().max(1) as u64;
        match job {
            Collected::Submission(submission, ends) => {
                if bad > 0 {
                    self.queue.charge_caller(submission.counter, penalty);
                }
                let starts = std::iter::once(places.start).chain(ends.iter().copied());
                self.screen(submission, starts.zip(&ends).map(|(start, end)| (start..*end).all(is_valid)));
            }
            Collected::Message(Unchecked { route, inbox, .. }, message) if bad == 0 => {
                let _ = self.driver.send(Input::Message(route.peer, message, inbox));
            }
            Collected::Message(unchecked, _) => {
                self.queue.charge_peer(unchecked.route, penalty);
                self.conduct.note_invalid(unchecked.route, &unchecked.bytes, &"a wrong signature");
            }
        }
    }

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
                self.queue.charge_caller(submission.counter, (signatures.len() - start - ends.len()) as u64);
                return Some(Collected::Submission(submission, ends));
            }
        };
        let (route, bytes) = (unchecked.route, &unchecked.bytes);
        if !self.conduct.is_heard(route) {
            return None;
        }
        let decoded = decode_exact::<Message>(bytes, &self.genesis);
        let message = decoded.inspect_err(|cause| self.conduct.note_invalid(route, bytes, cause)).ok()?;
        if (route.is_relayed && !message.may_be_relayed()) || !self.conduct.allows(route, &message, bytes) {
            return None;
        }
        let before = signatures.len();
        let state = self.reports.books().last().state.clone();
        let checked = message.check(&self.genesis, &state.registry().validators, signatures);
        // The signatures of a message with a wrong shape stay in the batch, and may all be bad.
        let each = if checked.is_ok() { 1 } else { BAD_SIGNATURE_COST };
        self.queue.charge_peer(route, each * (signatures.len() - before) as u64);
        match checked {
            Ok(()) => return Some(Collected::Message(unchecked, message)),
            Err(Invalid::UnknownEpoch(_)) => {}
            Err(cause) => self.conduct.note_invalid(route, bytes, &cause),
        }
        None
    }

    /// The door. A refusal here does not stand if the archive turns out to have the transaction.
    fn screen(
        &self,
        Submission { transactions, reply, room, .. }: Submission,
        signed: impl Iterator<Item = bool>,
    ) {
        let clock_ms = self.clock.now().clock_ms;
        let screened = self.reports.books().screen(&transactions, clock_ms);
        let mut results = vec![Ok(()); transactions.len()];
        let (mut places, mut admitted) = (Vec::new(), Vec::new());
        for (place, ((transaction, screening), is_signed)) in
            transactions.into_iter().zip(screened).zip(signed).enumerate()
        {
            // If the archive cannot be read, the look-up of the receipt reports that.
            let is_archived = || {
                screening.may_be_archived && !matches!(self.reports.archive.find(&transaction.id()), Ok(None))
            };
            match screening.admit {
                _ if !is_signed => results[place] = Err(Rejection::BadSignature),
                _ if is_archived() => {}
                Ok(false) => {}
                Ok(true) => {
                    places.push(place);
                    admitted.push(transaction);
                }
                Err(refusal) => results[place] = Err(Rejection::Refused(refusal)),
            }
        }
        let on_admitted: OnAdmitted = Box::new(move |admissions| {
            places
                .into_iter()
                .zip(admissions)
                .for_each(|(place, result)| results[place] = result.map_err(Rejection::Refused));
            drop(room);
            let _ = reply.send(results);
        });
        if admitted.is_empty() {
            on_admitted(Vec::new());
        } else {
            let _ = self.driver.send(Input::Submit(admitted, on_admitted));
        }
    }
}
