//! Throttles a member that sends junk or floods, and names it in the log.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use paxledger_consensus::Message;
use paxledger_consensus::limits::TICKS_PER_TIMEOUT;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::Snapshot;

use super::Route;
use super::limits::{
    BURST, COMPLAINT_INTERVAL, FETCHES_PER_TICK, FEWEST_TICKS_PER_SECOND, HELLOS_PER_TICK,
    INVALID_MESSAGE_BYTES, INVALID_MESSAGES_PER_SECOND, REMEMBERED_MESSAGES, REPEATS_PER_TICK,
};
use crate::shell::limits::{max_answer_bytes, max_message_bytes};
use crate::shell::reports::Reports;

const INVALID: &str = "dropped an invalid message";
const JUNK: &str = "throttling a peer that keeps sending invalid messages";
const HELLOS: &str = "throttling a peer that floods this node with Hellos";
const REPEATS: &str = "throttling a peer that sends the same messages without end";
const FETCHES: &str = "throttling a peer that fetches batches without end";

pub struct Conduct {
    reports: Arc<Reports>,
    scale: Mutex<Scale>,
    records: Mutex<HashMap<Route, Record>>,
    complained_at: Mutex<HashMap<(PublicKey, &'static str), Instant>>,
}

/// What the allowances follow. It covers the present validator set and those to come.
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
    invalid: Allowance,
    hellos: Allowance,
    repeats: Allowance,
    fetches: Allowance,
    /// The newer first.
    seen: [HashSet<Hash>; 2],
}

/// A token bucket that can go into debt.
struct Allowance {
    per_second: f64,
    left: f64,
    at: Instant,
}

impl Allowance {
    fn new(per_second: f64) -> Self {
        Self { per_second, left: per_second * BURST.as_secs_f64(), at: Instant::now() }
    }

    fn has_room(&mut self) -> bool {
        let now = Instant::now();
        let earned = self.per_second * (now - std::mem::replace(&mut self.at, now)).as_secs_f64();
        self.left = (self.left + earned).min(self.per_second * BURST.as_secs_f64());
        self.left >= 1.0
    }

    fn take(&mut self) -> bool {
        let has_room = self.has_room();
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

impl Conduct {
    pub fn new(reports: Arc<Reports>) -> Self {
        let scale = Mutex::new(Scale::after(reports.books().last()));
        Self { reports, scale, records: Mutex::default(), complained_at: Mutex::default() }
    }

    pub fn follow(&self, last: &Snapshot) {
        let scale = Scale::after(last);
        if std::mem::replace(&mut *self.scale.lock(), scale) != scale {
            self.records.lock().clear();
        }
    }

    /// The frames of a link have room for any set, since they cannot grow while the node runs.
    pub fn may_be_as_large(&self, route: Route, bytes: &[u8]) -> bool {
        let fits = bytes.len() <= self.scale.lock().largest_message_bytes;
        if !fits {
            self.note_invalid(route, bytes, &"it is larger than any that these validators can need");
        }
        fits
    }

    fn with_record<T>(&self, route: Route, read: impl FnOnce(&mut Record) -> T) -> T {
        let Scale { ticks_per_second, validators, .. } = *self.scale.lock();
        let ticks = ticks_per_second * if route.is_relayed { validators as f64 } else { 1.0 };
        read(self.records.lock().entry(route).or_insert_with(|| Record {
            invalid: Allowance::new(INVALID_MESSAGES_PER_SECOND),
            hellos: Allowance::new(HELLOS_PER_TICK * ticks),
            repeats: Allowance::new(REPEATS_PER_TICK * ticks),
            fetches: Allowance::new(FETCHES_PER_TICK * ticks),
            seen: Default::default(),
        }))
    }

    /// False while a peer pays off its invalid messages. What it sends meanwhile is dropped unread.
    pub fn is_heard(&self, route: Route) -> bool {
        self.judge(route, JUNK, |record| record.invalid.has_room())
    }

    pub fn may_fetch(&self, peer: PublicKey) -> bool {
        self.judge(Route { peer, is_relayed: false }, FETCHES, |record| record.fetches.take())
    }

    /// Asked before the signatures are checked.
    pub fn allows(&self, route: Route, message: &Message, bytes: &[u8]) -> bool {
        match message {
            // Each one makes this node sign an answer.
            Message::Hello(_) | Message::Inquiry(_) => {
                self.judge(route, HELLOS, |record| record.hellos.take())
            }
            // An observer passes on all that is unsettled, again and again.
            Message::Forward(_) => true,
            _ => {
                let digest = Hash::of(bytes);
                self.judge(route, REPEATS, |record| !record.is_repeat(digest) || record.repeats.take())
            }
        }
    }

    /// A relayer has not read what it passes on, so nothing of that is held against it.
    pub fn note_invalid(&self, route: Route, bytes: &[u8], cause: &dyn Display) {
        if !route.is_relayed {
            self.with_record(route, |record| {
                record.invalid.left -= (1 + bytes.len() / INVALID_MESSAGE_BYTES) as f64
            });
            self.complain(route.peer, INVALID, cause);
        }
    }

    fn judge(
        &self,
        route: Route,
        offence: &'static str,
        is_allowed: impl FnOnce(&mut Record) -> bool,
    ) -> bool {
        let is_allowed = self.with_record(route, is_allowed);
        if !is_allowed && !route.is_relayed {
            self.complain(route.peer, offence, &"its node is broken or hostile; tell its operator");
        }
        is_allowed
    }

    fn complain(&self, peer: PublicKey, offence: &'static str, detail: &dyn Display) {
        let mut complained_at = self.complained_at.lock();
        if complained_at.get(&(peer, offence)).is_some_and(|at| at.elapsed() < COMPLAINT_INTERVAL) {
            return;
        }
        complained_at.insert((peer, offence), Instant::now());
        drop(complained_at);
        let name =
            self.reports.books().last().state.registry().member(&peer).map(|member| member.name.clone());
        tracing::warn!(peer = ?name.unwrap_or_else(|| peer.to_string()), "{offence}: {detail}");
    }
}
