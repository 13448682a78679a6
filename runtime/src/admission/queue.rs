//! What waits for the verifiers. Peers and callers take turns, and whoever has cost the least work goes next.

use parking_lot::{Condvar, Mutex};
use tokio::sync::OwnedSemaphorePermit;

use super::fair_queue::FairQueue;
use super::limits::{BYTES_PER_SIGNATURE_COST, PEER_COST_BETWEEN_SUBMISSIONS};
use super::submission::{Source, Submission};
use crate::peers::Route;

/// A peer's message that has yet to be read.
pub struct Unchecked {
    pub route: Route,
    pub bytes: Vec<u8>,
    /// Its share of that peer's inbox, which it holds until the replica has taken it in.
    pub inbox: OwnedSemaphorePermit,
}

pub enum Job {
    Message(Unchecked),
    Submission(Submission),
}

/// It has no limit of its own: each job holds memory that was reserved before it came here.
pub struct Queue {
    jobs: Mutex<Jobs>,
    has_jobs: Condvar,
}

struct Jobs {
    messages: FairQueue<Route, Unchecked>,
    submissions: FairQueue<Source, Submission>,
    /// What peers' messages have cost since a submission last had a turn.
    peer_cost: u64,
    is_closed: bool,
}

impl Jobs {
    /// Peers' messages come first, so that under overload what has been admitted still completes.
    /// But no peer can shut clients out.
    fn pop(&mut self) -> Option<Job> {
        let overdue =
            (self.peer_cost >= PEER_COST_BETWEEN_SUBMISSIONS).then(|| self.pop_submission()).flatten();
        overdue.or_else(|| self.pop_message()).or_else(|| self.pop_submission())
    }

    fn pop_message(&mut self) -> Option<Job> {
        let cost = |message: &Unchecked| 1 + (message.bytes.len() / BYTES_PER_SIGNATURE_COST) as u64;
        let message = self.messages.pop(cost)?;
        self.peer_cost += cost(&message);
        Some(Job::Message(message))
    }

    fn pop_submission(&mut self) -> Option<Job> {
        self.peer_cost = 0;
        self.submissions.pop(|submission| submission.transactions.len() as u64).map(Job::Submission)
    }
}

impl Queue {
    pub(super) fn new() -> Self {
        let jobs = Jobs {
            messages: FairQueue::new(),
            submissions: FairQueue::new(),
            peer_cost: 0,
            is_closed: false,
        };
        Self { jobs: Mutex::new(jobs), has_jobs: Condvar::new() }
    }

    pub fn push_message(&self, message: Unchecked) {
        self.push(|jobs| jobs.messages.push(message.route, message));
    }

    pub(super) fn push_submission(&self, submission: Submission) {
        self.push(|jobs| jobs.submissions.push(submission.source, submission));
    }

    fn push(&self, add: impl FnOnce(&mut Jobs)) {
        let mut jobs = self.jobs.lock();
        if !jobs.is_closed {
            add(&mut jobs);
            drop(jobs);
            self.has_jobs.notify_one();
        }
    }

    /// Drops all jobs, now and from now on, and lets the verifiers end.
    pub fn close(&self) {
        let mut jobs = self.jobs.lock();
        (jobs.messages, jobs.submissions, jobs.is_closed) = (FairQueue::new(), FairQueue::new(), true);
        self.has_jobs.notify_all();
    }

    /// `None` once the queue is closed.
    pub(super) fn wait_for_job(&self) -> Option<Job> {
        let mut jobs = self.jobs.lock();
        loop {
            match jobs.pop() {
                None if !jobs.is_closed => self.has_jobs.wait(&mut jobs),
                job => return job,
            }
        }
    }

    pub(super) fn ready_job(&self) -> Option<Job> {
        self.jobs.lock().pop()
    }

    pub(super) fn charge_peer(&self, route: Route, cost: u64) {
        let mut jobs = self.jobs.lock();
        jobs.messages.charge(route, cost);
        jobs.peer_cost += cost;
    }

    pub(super) fn charge_caller(&self, source: Source, cost: u64) {
        self.jobs.lock().submissions.charge(source, cost);
    }
}
