//! Telling a peer that catches up from one that asks for the same without end. Only an answer with
//! nothing new in it costs the peer anything, so one that makes headway is never slowed.

use std::ops::RangeInclusive;
use std::time::Instant;

use paxledger_store::Heights;

use crate::limits::{FREE_REPEATS, MAX_REMEMBERED_RUNS, REPEAT_INTERVAL};

/// Which blocks, or which chunks of a snapshot, one peer has been sent.
#[derive(Default)]
pub struct Sent(Heights);

impl Sent {
    /// Whether all of `numbers` were sent before. Scattered requests would grow the record without bound, so once
    /// it is full, everything counts as sent.
    pub fn covers(&self, numbers: &RangeInclusive<u64>) -> bool {
        self.0.runs().len() >= MAX_REMEMBERED_RUNS
            || self.0.run_of(*numbers.start()).is_some_and(|run| run.contains(numbers.end()))
    }
}

#[derive(Default)]
pub struct Throttle {
    /// Each repeat moves this on by `REPEAT_INTERVAL`.
    paid_until: Option<Instant>,
}

impl Throttle {
    /// Whether the peer may have an answer that begins with block or chunk `first`.
    pub fn allows(&self, sent: &Sent, first: u64) -> bool {
        !sent.covers(&(first..=first))
            || self.paid_until < Some(Instant::now() + FREE_REPEATS * REPEAT_INTERVAL)
    }

    pub fn note(&mut self, sent: &mut Sent, numbers: RangeInclusive<u64>) {
        if sent.covers(&numbers) {
            self.paid_until = self.paid_until.max(Some(Instant::now())).map(|until| until + REPEAT_INTERVAL);
        } else {
            sent.0.insert(numbers);
        }
    }
}
