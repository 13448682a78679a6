//! Fitting requests to a slow uplink.
//!
//! A node's time to answer includes the upload, and a client cannot tell a slow upload from a node that hangs. So it
//! starts with large requests and a short time limit. When a large request times out, later ones are smaller and get
//! longer; quick answers undo that.

use std::time::Duration;

use paxledger_ledger::Transaction;

const MAX_TRANSACTIONS: usize = 1_000;
const MAX_BYTES: usize = 12 << 20;
/// A request up to this size is not split further, and its timeout is not put down to the upload.
const SMALL_BYTES: usize = 16 << 10;
/// A transaction's JSON is up to about this many times the size of its binary form.
const JSON_EXPANSION: usize = 3;
/// A node gives a request's body no longer than this.
const LONGEST_GRACE: Duration = Duration::from_secs(60);
/// How often a call's deadline is extended for a timed-out upload, before the call must make progress.
const MAX_EXTENSIONS: u32 = 4;

/// What a client has learnt about its uplink. Sizes are those of request bodies.
#[derive(Clone, Copy)]
pub(crate) struct Uplink {
    max_bytes: usize,
    /// The grace for large requests, if it is longer than the client's usual one.
    grace: Duration,
    timeouts: u64,
}

impl Default for Uplink {
    fn default() -> Self {
        Self { max_bytes: MAX_BYTES, grace: Duration::ZERO, timeouts: 0 }
    }
}

impl Uplink {
    /// How many of these transactions, from the first on, go into one request. The first always does.
    pub fn request_length<'t>(&self, transactions: impl Iterator<Item = &'t Transaction>) -> usize {
        let mut bytes = 0;
        let fits = |transaction: &&Transaction| {
            let is_first = bytes == 0;
            bytes += transaction.size() * JSON_EXPANSION;
            is_first || bytes <= self.max_bytes
        };
        transactions.take(MAX_TRANSACTIONS).take_while(fits).count()
    }

    /// How long a node has for a request of this size, on top of the wait that it is asked for.
    pub fn grace(&self, bytes: usize, usual: Duration) -> Duration {
        if bytes > SMALL_BYTES { usual.max(self.grace) } else { usual }
    }

    /// Records that a request that was given `grace` got no answer in time.
    pub fn note_timeout(&mut self, bytes: usize, grace: Duration) {
        if bytes > SMALL_BYTES {
            self.max_bytes = self.max_bytes.min(bytes / 4).max(SMALL_BYTES);
            self.grace = self.grace.max(grace * 2).min(LONGEST_GRACE);
            self.timeouts += 1;
        }
    }

    /// Records an answer. Only a quick one, to a request near the limit, shows that there is room for more.
    pub fn note_answer(&mut self, bytes: usize, took: Duration, usual_grace: Duration) {
        if took < usual_grace / 4 && bytes * 4 >= self.max_bytes {
            self.max_bytes = (self.max_bytes * 2).min(MAX_BYTES);
            self.grace /= 2;
        }
    }
}

/// Decides when a call gets back the time of an attempt, so that it can try again with smaller requests.
pub(crate) struct Extensions {
    seen_timeouts: u64,
    left: u32,
}

impl Extensions {
    pub fn new(uplink: &Uplink) -> Self {
        Self { seen_timeouts: uplink.timeouts, left: MAX_EXTENSIONS }
    }

    /// Call it after each attempt that made no progress. True if a large request has timed out since the last call.
    pub fn grant(&mut self, uplink: &Uplink) -> bool {
        let is_granted =
            std::mem::replace(&mut self.seen_timeouts, uplink.timeouts) < uplink.timeouts && self.left > 0;
        self.left -= u32::from(is_granted);
        is_granted
    }
}

#[cfg(test)]
mod tests {
    use paxledger_crypto::{Hash, SecretKey, Signer};

    use super::*;
    use crate::draft::Draft;

    const USUAL: Duration = Duration::from_secs(5);

    fn batch_length(uplink: &Uplink) -> usize {
        let key = SecretKey::from_seed(&[1; 32]);
        let transaction = Draft::transfer(key.public_key(), "USD", 1).sign(&Hash::ZERO, 0, &key).unwrap();
        uplink.request_length(std::iter::repeat(&transaction))
    }

    #[test]
    fn a_timeout_shrinks_large_requests_and_quick_answers_restore_them() {
        let mut uplink = Uplink::default();
        uplink.note_timeout(400_000, USUAL);
        assert_eq!((uplink.max_bytes, uplink.grace(100_000, USUAL)), (100_000, USUAL * 2));
        assert!(batch_length(&uplink) < 250);
        uplink.note_answer(100_000, USUAL, USUAL);
        uplink.note_answer(500, Duration::ZERO, USUAL);
        assert_eq!(uplink.max_bytes, 100_000);
        (0..3).for_each(|_| uplink.note_answer(uplink.max_bytes, Duration::ZERO, USUAL));
        assert_eq!((batch_length(&uplink), uplink.grace(100_000, USUAL)), (MAX_TRANSACTIONS, USUAL));
    }

    #[test]
    fn a_small_request_neither_causes_nor_gets_more_time() {
        let mut uplink = Uplink::default();
        let mut extensions = Extensions::new(&uplink);
        uplink.note_timeout(SMALL_BYTES, USUAL);
        assert!(!extensions.grant(&uplink));
        uplink.note_timeout(SMALL_BYTES + 1, USUAL);
        assert_eq!(uplink.grace(SMALL_BYTES, USUAL), USUAL);
    }

    #[test]
    fn nodes_that_hang_cannot_extend_a_call_for_ever() {
        let mut uplink = Uplink::default();
        let mut extensions = Extensions::new(&uplink);
        let granted = (0..100).filter(|_| {
            uplink.note_timeout(100_000, uplink.grace(100_000, USUAL));
            extensions.grant(&uplink)
        });
        assert_eq!(granted.count(), MAX_EXTENSIONS as usize);
        assert_eq!(uplink.grace(100_000, USUAL), LONGEST_GRACE);
    }
}
