//! Keeps the copies of a large message from crowding a slow link. The protocol above sends its messages
//! again by the clock, and cannot know that the last copy is still on its way.

use std::collections::VecDeque;
use std::time::Duration;

use paxledger_crypto::Hash;
use tokio::time::Instant;

use crate::limits::{PAUSE_BETWEEN_COPIES, REMEMBERED_LARGE_MESSAGES, SLOWEST_COPY_BYTES_PER_SECOND};

/// The last copy of each of the newest large messages to one peer.
#[derive(Default)]
pub(super) struct Repeats(VecDeque<Sent>);

struct Sent {
    digest: Hash,
    bytes: u64,
    /// How much had been sent to the peer, up to this copy's end.
    end: u64,
    at: Instant,
    /// `None` until the peer has read that far.
    next_copy_at: Option<Instant>,
}

impl Repeats {
    pub fn allows(&self, digest: &Hash, now: Instant) -> bool {
        self.0.iter().all(|sent| sent.digest != *digest || sent.next_copy_at.is_some_and(|at| at <= now))
    }

    pub fn note_sent(&mut self, digest: Hash, bytes: u64, end: u64, now: Instant) {
        self.0.retain(|sent| sent.digest != digest);
        self.0.truncate(REMEMBERED_LARGE_MESSAGES - 1);
        self.0.push_front(Sent { digest, bytes, end, at: now, next_copy_at: None });
    }

    pub fn note_read(&mut self, end: u64, now: Instant) {
        for sent in self.0.iter_mut().filter(|sent| sent.end <= end && sent.next_copy_at.is_none()) {
            // A copy may have spent its time in the queue and been dropped there, so its size bounds the pause.
            let longest = Duration::from_millis(1_000 * sent.bytes / SLOWEST_COPY_BYTES_PER_SECOND);
            sent.next_copy_at = Some(now + longest.min(PAUSE_BETWEEN_COPIES * (now - sent.at)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_waits_until_the_last_is_read_and_then_several_times_as_long_as_that_took() {
        let (mut repeats, digest, start) = (Repeats::default(), Hash::of(b"proposal"), Instant::now());
        let at = |seconds: u32| start + Duration::from_secs(seconds.into());
        repeats.note_sent(digest, 1 << 20, 1 << 20, at(0));
        repeats.note_read((1 << 20) - 1, at(1));
        assert!(!repeats.allows(&digest, at(1_000)) && repeats.allows(&Hash::of(b"other"), at(0)));
        repeats.note_read(1 << 20, at(2));
        let due = 2 + 2 * PAUSE_BETWEEN_COPIES;
        assert!(!repeats.allows(&digest, at(due - 1)) && repeats.allows(&digest, at(due)));
    }
}
