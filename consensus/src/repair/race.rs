//! *one-source*: which peers are asked for one thing that is missing.
//!
//! Copies of an answer would share a slow link, so nobody else is asked while one is arriving. A peer that
//! trickles looks just like a slow link, so now and then a second is tried, and kept if it is much faster.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use paxledger_crypto::PublicKey;

use super::limits::{
    BYTES_PER_MS_OF_PAUSE, EMPTY_ANSWER_BYTES, LONGEST_PATIENCE_PERIODS, PACE_TO_BEAT, PERIODS_BETWEEN_TRIALS,
};
use crate::Request;

#[derive(Clone, Copy)]
pub(super) struct Timing {
    pub now_ms: u64,
    pub period_ms: u64,
    /// How long a peer has to begin its answer before another is asked too.
    pub patience_ms: u64,
    pub faults: usize,
}

/// How a peer has done as a source.
#[derive(Clone, Copy, Default)]
pub(super) struct Source {
    pub asked_ms: u64,
    /// How long its last answer took to begin.
    pub wait_ms: u64,
    /// Whether its answer was of no use, or was overtaken by that of a peer that was asked later.
    pub is_slow: bool,
}

#[derive(Clone, Default)]
pub(super) struct Sources(pub BTreeMap<PublicKey, Source>);

impl Sources {
    pub fn get(&self, peer: &PublicKey) -> Source {
        self.0.get(peer).copied().unwrap_or_default()
    }

    fn of(&mut self, peer: PublicKey) -> &mut Source {
        self.0.entry(peer).or_default()
    }

    /// Twice the wait that f+1 peers have needed, so that faulty ones alone cannot stretch it.
    pub fn patience_ms(&self, faults: usize, period_ms: u64) -> u64 {
        let mut waits: Vec<_> = self.0.values().map(|source| source.wait_ms).collect();
        waits.sort_unstable_by_key(|wait| Reverse(*wait));
        waits.get(faults).map_or(0, |wait| wait.saturating_mul(2).min(LONGEST_PATIENCE_PERIODS * period_ms))
    }

    /// A fetch that is given up unanswered still shows how long the wait is at the least.
    fn note_given_up(&mut self, attempt: &Attempt, now_ms: u64) {
        if attempt.bytes == 0 {
            let source = self.of(attempt.peer);
            source.wait_ms = source.wait_ms.max(now_ms.saturating_sub(attempt.asked_ms));
        }
    }
}

/// A fetch from one peer.
#[derive(Clone)]
struct Attempt {
    peer: PublicKey,
    request: Request,
    asked_ms: u64,
    bytes: u64,
    first_byte_ms: u64,
    last_byte_ms: u64,
    /// The whole answer is in, and the host is checking it.
    is_answered: bool,
    /// It was asked while another's answer was arriving, and has a period to show its pace.
    is_on_trial: bool,
}

impl Attempt {
    /// The more has come, the longer a pause is sat out, since starting afresh would cost that much.
    fn is_arriving(&self, timing: Timing) -> bool {
        let pause_ms = timing.period_ms + self.bytes / BYTES_PER_MS_OF_PAUSE;
        self.bytes > 0 && timing.now_ms < self.last_byte_ms.saturating_add(pause_ms)
    }

    /// The answer's speed, in bytes per period. A twentieth of a period is added for the first bytes, whose time
    /// was not measured.
    fn pace(&self, Timing { now_ms, period_ms, .. }: Timing) -> u64 {
        self.bytes.saturating_mul(period_ms) / (now_ms.saturating_sub(self.first_byte_ms) + period_ms / 20)
    }
}

/// The requests in flight for one missing thing.
#[derive(Clone, Default)]
pub(super) struct Race {
    /// The peers' fetches, in the order in which they were asked.
    attempts: Vec<Attempt>,
    /// Those that were asked in this round.
    pub tried: Vec<PublicKey>,
    next_ask_ms: u64,
    last_trial_ms: u64,
    /// Who has beaten whom in a trial.
    wins: BTreeSet<(PublicKey, PublicKey)>,
}

impl Race {
    pub fn has_begun(&self) -> bool {
        !self.attempts.is_empty()
    }

    /// Whether a peer has been asked for the batch with this number, if that is not above the tip.
    pub fn reaches_down_to(&self, number: u64) -> bool {
        let reaches = |request| matches!(request, Request::Batches(asked) if asked.above < number);
        self.attempts.iter().any(|attempt| reaches(attempt.request))
    }

    /// Whether any bytes of an answer have come.
    pub fn has_answer(&self) -> bool {
        self.attempts.iter().any(|attempt| attempt.bytes > 0)
    }

    fn arriving(&self, timing: Timing) -> impl Iterator<Item = &Attempt> {
        self.attempts.iter().filter(move |attempt| attempt.is_arriving(timing))
    }

    /// The peers whose answers are arriving, or being checked.
    pub fn senders(&self, timing: Timing) -> impl Iterator<Item = PublicKey> {
        self.arriving(timing).map(|attempt| attempt.peer)
    }

    pub fn awaits(&self, peer: &PublicKey, request: &Request) -> bool {
        self.attempts.iter().any(|attempt| (&attempt.peer, &attempt.request) == (peer, request))
    }

    /// Returns what to send, which is the earlier request if that peer has been asked before.
    pub fn ask(
        &mut self,
        peer: PublicKey,
        request: Request,
        timing: Timing,
        sources: &mut Sources,
    ) -> Request {
        let (now_ms, is_on_trial) = (timing.now_ms, self.arriving(timing).next().is_some());
        self.next_ask_ms = now_ms.saturating_add(timing.patience_ms);
        self.tried.push(peer);
        sources.of(peer).asked_ms = now_ms;
        if let Some(earlier) = self.attempts.iter().find(|attempt| attempt.peer == peer) {
            return earlier.request;
        }
        self.attempts.push(Attempt {
            peer,
            request,
            asked_ms: now_ms,
            bytes: 0,
            first_byte_ms: now_ms,
            last_byte_ms: now_ms,
            is_answered: false,
            is_on_trial,
        });
        request
    }

    pub fn note(
        &mut self,
        peer: &PublicKey,
        bytes: u64,
        has_ended: bool,
        timing: Timing,
        sources: &mut Sources,
    ) {
        let Timing { now_ms, patience_ms, .. } = timing;
        let Some(place) = self.attempts.iter().position(|attempt| attempt.peer == *peer) else { return };
        let attempt = &mut self.attempts[place];
        if bytes == 0 && !has_ended {
            // The fetch has only now left, having waited for the disk.
            self.next_ask_ms = self.next_ask_ms.max(now_ms.saturating_add(patience_ms));
            (attempt.asked_ms, attempt.bytes) = (now_ms, 0);
            return;
        }
        if attempt.bytes == 0 {
            attempt.first_byte_ms = now_ms;
            sources.of(*peer).wait_ms = now_ms.saturating_sub(attempt.asked_ms);
        }
        if has_ended && bytes <= EMPTY_ANSWER_BYTES {
            sources.of(*peer).is_slow |= attempt.bytes > EMPTY_ANSWER_BYTES;
            self.attempts.remove(place);
            if place == self.attempts.len() {
                self.next_ask_ms = now_ms;
            }
        } else if has_ended || bytes != attempt.bytes {
            (attempt.bytes, attempt.last_byte_ms, attempt.is_answered) = (bytes, now_ms, has_ended);
        }
    }

    pub fn has_asked(&self, peer: &PublicKey) -> bool {
        self.attempts.iter().any(|attempt| attempt.peer == *peer)
    }

    /// Cancels the fetch from a peer that has sent what no correct one would, and marks that peer as slow.
    pub fn disqualify(&mut self, peer: &PublicKey, sources: &mut Sources) {
        if self.has_asked(peer) {
            self.attempts.retain(|attempt| attempt.peer != *peer);
            sources.of(*peer).is_slow = true;
            self.next_ask_ms = 0;
        }
    }

    /// Cancels the fetches that only crowd the link. True if one of them was arriving.
    ///
    /// An answer is never cancelled in favour of one that was asked for later, or a faulty peer could cut off each
    /// correct one with a burst of junk.
    pub fn drop_slower_attempts(&mut self, timing: Timing, sources: &mut Sources) -> bool {
        let Timing { now_ms, period_ms, .. } = timing;
        let is_anyone_sending = self.arriving(timing).next().is_some();
        let is_trial_running = self.arriving(timing).any(|attempt| attempt.is_on_trial);
        let (mut fastest, mut has_dropped_one) = (None::<(u64, PublicKey)>, false);
        self.attempts.retain_mut(|attempt| {
            if attempt.bytes == 0 {
                let is_kept = !is_anyone_sending || (attempt.is_on_trial && !is_trial_running);
                if !is_kept {
                    sources.note_given_up(attempt, now_ms);
                }
                return is_kept;
            }
            if !attempt.is_arriving(timing) {
                sources.of(attempt.peer).is_slow |= attempt.is_answered;
                return !attempt.is_answered && fastest.is_none();
            }
            if attempt.is_on_trial && now_ms < attempt.first_byte_ms.saturating_add(period_ms) {
                return true;
            }
            let (pace, was_on_trial) = (attempt.pace(timing), std::mem::take(&mut attempt.is_on_trial));
            if was_on_trial {
                self.last_trial_ms = now_ms;
            }
            match fastest {
                Some(_) if attempt.is_answered => true,
                Some((to_beat, winner)) if pace <= to_beat.saturating_mul(PACE_TO_BEAT) => {
                    // It takes f rivals to clear a peer, since fewer may all be faulty, as it is.
                    if was_on_trial {
                        self.wins.insert((winner, attempt.peer));
                        let beaten = self.wins.iter().filter(|(peer, _)| *peer == winner).count();
                        sources.of(winner).is_slow &= beaten < timing.faults;
                    }
                    has_dropped_one = true;
                    false
                }
                _ => {
                    fastest = Some((pace, attempt.peer));
                    true
                }
            }
        });
        has_dropped_one
    }

    /// Whether to ask one more peer.
    pub fn is_due(&self, timing: Timing, sources: &Sources) -> bool {
        let needs_no_rival = |attempt: &Attempt| {
            let since_ms = attempt.asked_ms.max(self.last_trial_ms);
            let trial_ms = since_ms.saturating_add(PERIODS_BETWEEN_TRIALS * timing.period_ms);
            let is_trusted = !sources.get(&attempt.peer).is_slow;
            attempt.is_on_trial || (is_trusted && (attempt.is_answered || timing.now_ms < trial_ms))
        };
        self.next_ask_ms <= timing.now_ms && !self.arriving(timing).any(needs_no_rival)
    }

    /// `winner` has sent what was missing. With none, it has come in another way or is needed no longer.
    pub fn finish(self, winner: Option<PublicKey>, now_ms: u64, sources: &mut Sources) {
        let place = self.attempts.iter().position(|attempt| Some(attempt.peer) == winner);
        for (other, attempt) in self.attempts.iter().enumerate() {
            if Some(other) != place {
                sources.note_given_up(attempt, now_ms);
                sources.of(attempt.peer).is_slow |= attempt.bytes > 0 && Some(other) < place;
            } else if attempt.bytes == 0 {
                sources.of(attempt.peer).wait_ms = now_ms.saturating_sub(attempt.asked_ms);
            }
        }
    }
}
