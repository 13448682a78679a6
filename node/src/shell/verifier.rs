//! The threads that check signatures, one for each core. Each takes all that is waiting and checks
//! it as one batch, so the cost of a signature falls as the load rises.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender, select_biased};
use parking_lot::Mutex;
use paxledger_consensus::Message;
use paxledger_crypto::{Hash, PublicKey, SignatureBatch};
use paxledger_genesis::Genesis;
use paxledger_ledger::{Registry, Transaction, decode_exact};
use paxledger_replica::Refusal;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::clock::Clock;
use super::driver::{Input, OnAdmitted};
use super::limits::SIGNATURES_IN_ONE_CHECK;
use super::reports::Reports;

const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);

/// The permits bound both queues.
#[derive(Clone)]
pub struct Verifiers {
    pub messages: Sender<Unchecked>,
    pub submissions: Sender<Submission>,
}

pub struct Unchecked {
    pub from: PublicKey,
    pub is_relayed: bool,
    pub bytes: Vec<u8>,
    pub inbox: OwnedSemaphorePermit,
}

pub struct Submission {
    pub transactions: Vec<Arc<Transaction>>,
    pub reply: oneshot::Sender<Vec<Result<(), Rejection>>>,
    pub room: OwnedSemaphorePermit,
}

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
    Submission(Submission),
}

struct Worker {
    genesis: Hash,
    registry: Registry,
    reports: Arc<Reports>,
    driver: Sender<Input>,
    clock: Clock,
    messages: Receiver<Unchecked>,
    submissions: Receiver<Submission>,
    complained_at: Mutex<HashMap<PublicKey, Instant>>,
}

pub fn start(
    genesis: &Genesis,
    reports: Arc<Reports>,
    driver: Sender<Input>,
    clock: Clock,
) -> Result<Verifiers> {
    let (message_sender, messages) = crossbeam_channel::unbounded();
    let (submission_sender, submissions) = crossbeam_channel::unbounded();
    let (genesis, registry, complained_at) = (genesis.hash(), genesis.registry().clone(), Mutex::default());
    let worker =
        Arc::new(Worker { genesis, registry, reports, driver, clock, messages, submissions, complained_at });
    for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
        let worker = worker.clone();
        std::thread::Builder::new().name("verifier".into()).spawn(move || worker.run())?;
    }
    Ok(Verifiers { messages: message_sender, submissions: submission_sender })
}

impl Worker {
    fn run(&self) {
        while let Some(first) = self.wait_for_job() {
            let mut signatures = SignatureBatch::default();
            let mut collected: Vec<(Collected, Range<usize>)> = Vec::new();
            let mut next = Some(first);
            while let Some(job) = next {
                let start = signatures.len();
                collected
                    .extend(self.collect(job, &mut signatures).map(|job| (job, start..signatures.len())));
                let has_room = signatures.len().max(collected.len()) < SIGNATURES_IN_ONE_CHECK;
                next = has_room.then(|| self.ready_job()).flatten();
            }
            let invalid = signatures.invalid();
            let is_valid = |place: usize| invalid.binary_search(&place).is_err();
            for (job, mut places) in collected {
                match job {
                    Collected::Submission(submission) => self.screen(submission, places.map(is_valid)),
                    Collected::Message(Unchecked { from, inbox, .. }, message) if places.all(is_valid) => {
                        let _ = self.driver.send(Input::Message(from, message, inbox));
                    }
                    Collected::Message(unchecked, _) => self.complain(&unchecked, &"a wrong signature"),
                }
            }
        }
    }

    /// Peers' messages come first, so that under overload what has been admitted still completes.
    fn wait_for_job(&self) -> Option<Job> {
        select_biased! {
            recv(self.messages) -> message => message.ok().map(Job::Message),
            recv(self.submissions) -> submission => submission.ok().map(Job::Submission),
        }
    }

    fn ready_job(&self) -> Option<Job> {
        self.messages
            .try_recv()
            .map(Job::Message)
            .or_else(|_| self.submissions.try_recv().map(Job::Submission))
            .ok()
    }

    fn collect(&self, job: Job, signatures: &mut SignatureBatch) -> Option<Collected> {
        let unchecked = match job {
            Job::Message(unchecked) => unchecked,
            Job::Submission(submission) => {
                submission
                    .transactions
                    .iter()
                    .for_each(|transaction| transaction.add_signature_to(&self.genesis, signatures));
                return Some(Collected::Submission(submission));
            }
        };
        let decoded = decode_exact::<Message>(&unchecked.bytes, &self.genesis);
        let message = decoded.inspect_err(|cause| self.complain(&unchecked, cause)).ok()?;
        if unchecked.is_relayed && !message.may_be_relayed() {
            return None;
        }
        let checked = message.check(&self.genesis, &self.registry.validators, signatures);
        checked.inspect_err(|cause| self.complain(&unchecked, cause)).ok()?;
        Some(Collected::Message(unchecked, message))
    }

    /// The door. A refusal here does not stand if the archive turns out to have the transaction.
    fn screen(
        &self,
        Submission { transactions, reply, room }: Submission,
        signed: impl Iterator<Item = bool>,
    ) {
        let clock_ms = self.clock.now().clock_ms;
        let books = self.reports.books();
        let screened: Vec<_> =
            transactions.iter().map(|transaction| books.screen(transaction, clock_ms)).collect();
        drop(books);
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

    fn complain(&self, Unchecked { from: peer, is_relayed, .. }: &Unchecked, cause: &dyn std::fmt::Display) {
        let mut complained_at = self.complained_at.lock();
        if !is_relayed && complained_at.get(peer).is_none_or(|at| at.elapsed() > COMPLAINT_INTERVAL) {
            complained_at.insert(*peer, Instant::now());
            let name = self.registry.member(peer).map(|member| &member.name);
            tracing::warn!(peer = ?name.map_or("", String::as_str), "dropped an invalid message: {cause}");
        }
    }
}
