//! Peer scoring: a member that sends invalid messages or floods this node is throttled, and named in the log.

#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use paxledger_consensus::Message;
use paxledger_consensus::limits::TICKS_PER_TIMEOUT;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::Snapshot;

use super::limits::{
    BURST, COMPLAINT_INTERVAL, FETCHES_PER_TICK, FEWEST_TICKS_PER_SECOND, HELLOS_PER_TICK,
    INVALID_MESSAGE_BYTES, INVALID_MESSAGES_PER_SECOND, REMEMBERED_MESSAGES, REPEATS_PER_TICK,
};

use crate::limits::{max_answer_bytes, max_message_bytes};
use crate::view::ChainView;

const INVALID: &str = "dropped an invalid message";
const JUNK: &str = "throttling a peer that keeps sending invalid messages";
const HELLOS: &str = "throttling a peer that floods this node with Hellos";
const REPEATS: &str = "throttling a peer that sends the same messages without end";
const FETCHES: &str = "throttling a peer that fetches batches without end";

/// How a message has come. What a peer relays is counted apart from its own messages, so that it cannot crowd out
/// that peer's votes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Route {
    pub peer: PublicKey,
    pub is_relayed: bool,
}

pub struct PeerScores {
    clock: Box<dyn Fn() -> Instant + Send + Sync>,
    name_of: Box<dyn Fn(&PublicKey) -> String + Send + Sync>,
    on_invalid: Box<dyn Fn(PublicKey) + Send + Sync>,
    scale: Mutex<Scale>,
    records: Mutex<HashMap<Route, Record>>,
    complained_at: Mutex<HashMap<(PublicKey, &'static str), Instant>>,
}

/// What the limits are scaled by. It covers the present validator set and those to come.
#[derive(Clone, Copy, PartialEq)]
struct Scale {
    ticks_per_second: f64,
    validators: usize,
    largest_message_bytes: usize,
}

impl Scale {
    fn after(last: &Snapshot) -> Self {
        let all = &last.state.registry().validators;
        let sets = || all.all().filter(|set| set.epoch >= last.validators().epoch);
        let timeout_ms = sets().map(|set| set.parameters.view_timeout_ms).min().unwrap_or(0);
        Self {
            ticks_per_second: (1_000.0 / (timeout_ms / TICKS_PER_TIMEOUT).max(1) as f64)
                .max(FEWEST_TICKS_PER_SECOND),
            validators: sets().map(|set| set.size()).max().unwrap_or(0),
            largest_message_bytes: max_message_bytes(all).max(max_answer_bytes(all)),
        }
    }
}

struct Record {
    invalid: TokenBucket,
    hellos: TokenBucket,
    repeats: TokenBucket,
    fetches: TokenBucket,
    /// Digests of the messages seen lately, in two generations, the newer first.
    seen: [HashSet<Hash>; 2],
}

/// A token bucket that can go into debt.
struct TokenBucket {
    per_second: f64,
    left: f64,
    at: Instant,
}

impl TokenBucket {
    fn new(per_second: f64, now: Instant) -> Self {
        Self { per_second, left: per_second * BURST.as_secs_f64(), at: now }
    }

    fn has_room(&mut self, now: Instant) -> bool {
        let earned = self.per_second * (now - std::mem::replace(&mut self.at, now)).as_secs_f64();
        self.left = (self.left + earned).min(self.per_second * BURST.as_secs_f64());
        self.left >= 1.0
    }

    fn take(&mut self, now: Instant) -> bool {
        let has_room = self.has_room(now);
        self.left -= f64::from(has_room);
        has_room
    }
}

impl Record {
    fn is_repeat(&mut self, digest: Hash) -> bool {
        if self.seen[0].len() >= REMEMBERED_MESSAGES {
            self.seen.swap(0, 1);
            self.seen[0].clear();
        }
        !self.seen[0].insert(digest) || self.seen[1].contains(&digest)
    }
}

impl PeerScores {
    /// `on_invalid` is called with the sender of each invalid message, and must not block.
    pub fn new(chain: Arc<ChainView>, on_invalid: impl Fn(PublicKey) + Send + Sync + 'static) -> Self {
        let scale = Mutex::new(Scale::after(chain.recent().last()));
        let name_of = move |peer: &PublicKey| {
            let name = chain.recent().last().state.registry().member(peer).map(|member| member.name.clone());
            name.unwrap_or_else(|| peer.to_string())
        };
        Self {
            clock: Box::new(Instant::now),
            name_of: Box::new(name_of),
            on_invalid: Box::new(on_invalid),
            scale,
            records: Mutex::default(),
            complained_at: Mutex::default(),
        }
    }

    /// Adapts the limits to the validator sets as of block `last`.
    pub fn follow(&self, last: &Snapshot) {
        let scale = Scale::after(last);
        if std::mem::replace(&mut *self.scale.lock(), scale) != scale {
            self.records.lock().clear();
        }
    }

    /// Whether the validators could need a message of this size. A link's own limit is far higher, since it must suit
    /// any future set.
    pub fn may_be_as_large(&self, route: Route, bytes: &[u8]) -> bool {
        let fits = bytes.len() <= self.scale.lock().largest_message_bytes;
        if !fits {
            self.note_invalid(route, bytes, &"it is larger than any that these validators can need");
        }
        fits
    }

    fn with_record<T>(&self, route: Route, read: impl FnOnce(&mut Record, Instant) -> T) -> T {
        let Scale { ticks_per_second, validators, .. } = *self.scale.lock();
        let ticks = ticks_per_second * if route.is_relayed { validators as f64 } else { 1.0 };
        let mut records = self.records.lock();
        // Read under the lock, so that no bucket sees time go back.
        let now = (self.clock)();
        let record = records.entry(route).or_insert_with(|| Record {
            invalid: TokenBucket::new(INVALID_MESSAGES_PER_SECOND, now),
            hellos: TokenBucket::new(HELLOS_PER_TICK * ticks, now),
            repeats: TokenBucket::new(REPEATS_PER_TICK * ticks, now),
            fetches: TokenBucket::new(FETCHES_PER_TICK * ticks, now),
            seen: Default::default(),
        });
        read(record, now)
    }

    /// False while a peer pays off its invalid messages. What it sends meanwhile is dropped unread.
    pub fn is_heard(&self, route: Route) -> bool {
        self.judge(route, JUNK, |record, now| record.invalid.has_room(now))
    }

    pub fn may_fetch(&self, peer: PublicKey) -> bool {
        self.judge(Route { peer, is_relayed: false }, FETCHES, |record, now| record.fetches.take(now))
    }

    /// Whether a decoded message is within its sender's rate. Call it before the signatures are checked.
    pub fn allows(&self, route: Route, message: &Message, bytes: &[u8]) -> bool {
        match message {
            // Each one makes this node sign an answer.
            Message::Hello(_) | Message::Inquiry(_) => {
                self.judge(route, HELLOS, |record, now| record.hellos.take(now))
            }
            // An observer passes on all that is unsettled, again and again.
            Message::Forward(_) => true,
            _ => {
                let digest = Hash::of(bytes);
                self.judge(route, REPEATS, |record, now| {
                    !record.is_repeat(digest) || record.repeats.take(now)
                })
            }
        }
    }

    /// Counts an invalid message against its sender. A peer does not read what it relays, so that is not held against it.
    pub fn note_invalid(&self, route: Route, bytes: &[u8], cause: &dyn Display) {
        if !route.is_relayed {
            self.with_record(route, |record, _| {
                record.invalid.left -= (1 + bytes.len() / INVALID_MESSAGE_BYTES) as f64
            });
            self.complain(route.peer, INVALID, cause);
            (self.on_invalid)(route.peer);
        }
    }

    fn judge(
        &self,
        route: Route,
        offence: &'static str,
        is_allowed: impl FnOnce(&mut Record, Instant) -> bool,
    ) -> bool {
        let is_allowed = self.with_record(route, is_allowed);
        if !is_allowed && !route.is_relayed {
            self.complain(route.peer, offence, &"its node is broken or hostile; tell its operator");
        }
        is_allowed
    }

    fn complain(&self, peer: PublicKey, offence: &'static str, detail: &dyn Display) {
        let (mut complained_at, now) = (self.complained_at.lock(), (self.clock)());
        if complained_at.get(&(peer, offence)).is_some_and(|at| now - *at < COMPLAINT_INTERVAL) {
            return;
        }
        complained_at.insert((peer, offence), now);
        drop(complained_at);
        tracing::warn!(peer = ?(self.name_of)(&peer), "{offence}: {detail}");
    }
}
