//! Which peer to ask for old blocks: each is tried, and then the fastest is kept.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use paxledger_crypto::PublicKey;

use crate::limits::{SPEED_MEMORY, UNHELPFUL_PAUSE};

/// For each peer, the bytes a second of its last answer, and until when that counts.
#[derive(Default)]
pub struct Speeds(BTreeMap<PublicKey, (u128, Instant)>);

impl Speeds {
    /// Notes an answer; give 0 bytes for a failed fetch. The longer an answer took, the longer it is
    /// remembered, so a peer that trickles gets only a small share of the time.
    pub fn note(&mut self, peer: PublicKey, bytes: usize, took: Duration, now: Instant) {
        let speed = 1_000_000 * bytes as u128 / took.as_micros().max(1);
        self.0.insert(peer, (speed, now + UNHELPFUL_PAUSE.max(SPEED_MEMORY * took)));
    }

    pub fn choose(&self, candidates: Vec<PublicKey>, now: Instant) -> Option<PublicKey> {
        let speed =
            |peer: &PublicKey| self.0.get(peer).filter(|(_, until)| now < *until).map(|(speed, _)| *speed);
        candidates.into_iter().rev().max_by_key(|peer| speed(peer).unwrap_or(u128::MAX))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_that_has_failed_once_is_tried_again_before_one_that_trickles() {
        let (mut speeds, now, [trickler, restarted]) =
            (Speeds::default(), Instant::now(), [1, 2].map(|n| PublicKey([n; 32])));
        speeds.note(trickler, 1 << 20, Duration::from_secs(15), now);
        assert_eq!(speeds.choose(vec![trickler, restarted], now), Some(restarted));
        speeds.note(restarted, 0, Duration::ZERO, now);
        assert_eq!(speeds.choose(vec![trickler, restarted], now), Some(trickler));
        assert_eq!(speeds.choose(vec![trickler, restarted], now + UNHELPFUL_PAUSE), Some(restarted));
    }
}
