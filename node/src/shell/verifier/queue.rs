//! What waits for the verifiers. Each peer and each caller gets its turn, by what it has cost.

use parking_lot::{Condvar, Mutex};
use paxledger_rpc::Caller;

use super::limits::{BYTES_PER_SIGNATURE_COST, PEER_COST_BETWEEN_SUBMISSIONS};
use super::turns::Turns;
use super::{Job, Submission, Unchecked};
use crate::shell::peers::Route;

/// A caller, and whether these are its small submissions. Many users may be behind one address.
pub type Counter = (Caller, bool);

pub struct Queue {
    jobs: Mutex<Jobs>,
    has_jobs: Condvar,
}

struct Jobs {
    messages: Turns<Route, Unchecked>,
    submissions: Turns<Counter, Submission>,
    /// Of the messages since the last submission.
    peer_cost: u64,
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
    pub fn new() -> Self {
        let jobs = Jobs { messages: Turns::new(), submissions: Turns::new(), peer_cost: 0 };
        Self { jobs: Mutex::new(jobs), has_jobs: Condvar::new() }
    }

    pub fn push_message(&self, message: Unchecked) {
        self.jobs.lock().messages.push(message.route, message);
        self.has_jobs.notify_one();
    }

    pub fn push_submission(&self, submission: Submission) {
        self.jobs.lock().submissions.push(submission.counter, submission);
        self.has_jobs.notify_one();
    }

    pub(super) fn wait_for_job(&self) -> Job {
        let mut jobs = self.jobs.lock();
        loop {
            match jobs.pop() {
                Some(job) => return job,
                None => self.has_jobs.wait(&mut jobs),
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

    pub(super) fn charge_caller(&self, counter: Counter, cost: u64) {
        self.jobs.lock().submissions.charge(counter, cost);
    }
}
