//! *rejoin*: a validator whose disk was wiped or put back does not know what it has signed. So at
//! each start it asks its peers, and signs nothing else until their answers allow it. An observer
//! with a new journal asks too, so that its journal is known to be whole if it ever gets a seat.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Height, Signed, Voter};

use crate::{Consensus, Hello, Message, Now, Record, Rule, Witness};

/// A quorum of the others is at most one block behind this node's lost last block, and it can have
/// voted two heights past that one.
const HEIGHTS_OF_SILENCE: Height = 3;

/// Whether a validator may sign, and if not, what it waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Voice {
    /// It has just started, and waits to hear from a quorum.
    Asking,
    /// It has lost state, and waits to hear from so many more of the others.
    Lost {
        answers_needed: usize,
    },
    SilentUntil(Height),
    Free,
}

#[derive(Clone)]
pub(crate) struct Rejoin {
    pub voice: Voice,
    /// Whether the journal holds all that this node has signed. `None` while it is new.
    pub is_whole: Option<bool>,
    /// The certified height of each peer that has answered, and whether its own journal is whole.
    answers: BTreeMap<Voter, (Height, Option<bool>)>,
    started_at_ms: u64,
    /// The newest of each kind that the journal had at the start, by height and then view or sequence.
    journaled: Newness,
}

#[derive(Clone, Copy, Default)]
struct Newness {
    verify: (Height, u64),
    block_vote: Option<(Height, u64)>,
    commit: Option<(Height, u64)>,
    last_block: Height,
}

impl Rejoin {
    pub fn new(now: Now) -> Self {
        Self {
            voice: Voice::Free,
            is_whole: None,
            answers: BTreeMap::new(),
            started_at_ms: now.steady_ms,
            journaled: Newness::default(),
        }
    }
}

impl Consensus {
    /// An observer's is always free.
    pub fn voice(&self) -> Voice {
        self.seat.map_or(Voice::Free, |_| self.rejoin.voice)
    }

    /// Runs once, when the journal has been read.
    pub(crate) fn begin_asking(&mut self) {
        let ballot = |vote: &crate::BlockVote| (vote.height, vote.view);
        self.rejoin.journaled = Newness {
            verify: self
                .fast
                .last_verify
                .as_ref()
                .map_or((0, 0), |vote| (vote.statement.height, vote.statement.sequence)),
            block_vote: self.classic.derived.last().map(|derived| ballot(&derived.vote)),
            commit: self.classic.lock.as_ref().map(|lock| ballot(&lock.votes.statement)),
            last_block: self.height,
        };
        self.doubt_a_new_journal();
        self.ask_if_need_be();
    }

    fn ask_if_need_be(&mut self) {
        let is_sure = self.seat.is_none() && self.rejoin.is_whole == Some(true);
        self.rejoin.voice = if is_sure { Voice::Free } else { Voice::Asking };
    }

    /// The old set's answers say nothing of how far the new one has come, so a node that was silent asks again.
    pub(crate) fn carry_over_voice(&mut self, old: &Self) {
        self.rejoin.is_whole = old.rejoin.is_whole;
        if old.me().is_some() {
            self.rejoin.voice = Voice::Free;
        } else {
            self.ask_if_need_be();
        }
    }

    pub(crate) fn send_hello(&mut self) {
        let wants_height = match self.rejoin.voice {
            Voice::Free => return,
            _ if self.seat.is_none() => return self.broadcast(Message::Inquiry(self.config.start_id)),
            Voice::SilentUntil(height) => height,
            Voice::Asking | Voice::Lost { .. } => 0,
        };
        if let Some(hello) = self.sign_even_if_silent(Hello { start: self.config.start_id, wants_height }) {
            self.broadcast(Message::Hello(Arc::new(hello)));
        }
    }

    pub(crate) fn receive_hello(&mut self, hello: &Signed<Hello>) {
        let asker = hello.signer;
        if hello.statement.wants_height > self.height {
            self.ask_for_block();
        }
        if hello.statement.wants_height > 0 || self.seat == Some(asker) {
            return;
        }
        self.bear_witness(self.key_of(asker), Some(asker), hello.statement.start);
    }

    pub(crate) fn receive_inquiry(&mut self, from: PublicKey, start: u64) {
        self.bear_witness(from, None, start);
    }

    fn bear_witness(&mut self, to: PublicKey, asker: Option<Voter>, start: u64) {
        let witness = Witness {
            asker,
            start,
            is_whole: self.rejoin.is_whole,
            certificate: self.last_certificate.as_deref().cloned(),
            verify: asker.and_then(|asker| self.views.latest_verify(asker)).cloned(),
            block_vote: asker.and_then(|asker| self.classic.block_votes.of(asker)).cloned(),
            commit: asker.and_then(|asker| self.classic.commits.of(asker)).cloned(),
        };
        if let Some(witness) = self.sign_even_if_silent(witness) {
            self.send(to, Message::Witness(Arc::new(witness)));
        }
    }

    pub(crate) fn receive_witness(&mut self, signed: &Signed<Witness>) {
        let witness = &signed.statement;
        let is_awaited = matches!(self.rejoin.voice, Voice::Asking | Voice::Lost { .. })
            && self.seat != Some(signed.signer);
        if !is_awaited || (witness.asker, witness.start) != (self.seat, self.config.start_id) {
            return;
        }
        // With no block of this epoch, the peer has the last one of the epoch before.
        let height = witness.certificate.as_ref().map_or(self.epoch() - 1, |last| last.statement.height);
        if self.is_new_to_an_old_epoch(height) || self.shows_lost_state(witness) {
            self.note_wholeness(false);
        }
        self.rejoin.answers.insert(signed.signer, (height, witness.is_whole));
        witness.certificate.iter().for_each(|certificate| self.receive_certificate(certificate));
    }

    fn is_new_to_an_old_epoch(&self, certified: Height) -> bool {
        self.seat.is_some() && self.rejoin.is_whole.is_none() && certified >= self.epoch()
    }

    /// Only a message that is *newer* than the journal's counts: a peer may keep old ones for ever.
    fn shows_lost_state(
        &self,
        Witness { asker, certificate, verify, block_vote, commit, .. }: &Witness,
    ) -> bool {
        let journaled = &self.rejoin.journaled;
        let is_past = |newest: Option<(Height, u64)>, shown: (Height, u64)| {
            shown.0 > journaled.last_block && Some(shown) > newest
        };
        let in_certificate = certificate
            .iter()
            .filter(|quorum| quorum.signatures.iter().any(|(signer, _)| Some(*signer) == *asker));
        let mut commits =
            in_certificate.map(|quorum| quorum.statement).chain(commit.iter().map(|commit| commit.statement));
        verify
            .iter()
            .any(|vote| is_past(Some(journaled.verify), (vote.statement.height, vote.statement.sequence)))
            || block_vote
                .iter()
                .any(|vote| is_past(journaled.block_vote, (vote.statement.height, vote.statement.view)))
            || commits.any(|commit| is_past(journaled.commit, (commit.height, commit.view)))
    }

    fn note_wholeness(&mut self, is_whole: bool) {
        if self.rejoin.is_whole.replace(is_whole) != Some(is_whole) {
            self.write(Record::Whole(is_whole));
            if !is_whole {
                self.rules.hit(Rule::LostState);
            }
        }
    }

    /// What the answers so far allow.
    fn weigh_answers(&self) -> Voice {
        let answers = || self.rejoin.answers.values();
        let highest = answers().map(|(height, _)| *height).max().unwrap_or(0);
        // Only a whole journal can vouch for how far the chain has come.
        let vouching = answers().filter(|(_, is_whole)| *is_whole == Some(true)).count();
        if self.seat.is_none() {
            // Had it ever held a seat in a later set, a quorum of this one would know of that set.
            let is_vouched_for = vouching >= self.quorum() && self.height >= highest && !self.is_closing;
            return if is_vouched_for { Voice::Free } else { Voice::Asking };
        }
        if self.rejoin.is_whole != Some(false) {
            let heard = answers().filter(|(_, is_whole)| *is_whole != Some(false)).count();
            return if heard + 1 >= self.quorum() && !self.awaits_a_peer() {
                Voice::Free
            } else {
                Voice::Asking
            };
        }
        // The override waits, so that it does not cut short a rejoining that would have worked.
        let has_waited =
            self.now.steady_ms - self.rejoin.started_at_ms >= self.validators.parameters.view_timeout_ms;
        if vouching >= self.quorum() {
            Voice::SilentUntil(highest.saturating_add(HEIGHTS_OF_SILENCE))
        } else if self.config.force_rejoin && has_waited && answers().count() + 1 >= self.quorum() {
            Voice::SilentUntil(highest)
        } else {
            Voice::Lost { answers_needed: self.quorum() - vouching }
        }
    }

    /// A sole validator has no quorum to tell it that its empty disk is not the chain's beginning.
    fn awaits_a_peer(&self) -> bool {
        let me = self.config.signer.public_key();
        let highest =
            self.repair.heights.iter().filter(|(peer, _)| **peer != me).map(|(_, height)| *height).max();
        self.quorum() == 1
            && self.rejoin.is_whole.is_none()
            && self.config.expects_peers
            && highest.is_none_or(|highest| highest > self.height)
    }

    /// Runs at the start and after each block, since a whole epoch can pass while the node catches up.
    pub(crate) fn doubt_a_new_journal(&mut self) {
        if self.is_new_to_an_old_epoch(self.height) {
            self.note_wholeness(false);
        }
    }

    pub(crate) fn rejoin(&mut self) {
        let voice = match self.rejoin.voice {
            Voice::Free => return,
            Voice::SilentUntil(height) => Voice::SilentUntil(height),
            Voice::Asking | Voice::Lost { .. } => self.weigh_answers(),
        };
        self.rejoin.voice = match voice {
            Voice::SilentUntil(height) if height <= self.height => {
                self.rules.hit(Rule::Rejoin);
                Voice::Free
            }
            Voice::Free if self.seat.is_none() => {
                self.rules.hit(Rule::VouchForObserver);
                Voice::Free
            }
            voice => voice,
        };
        if self.rejoin.voice == Voice::Free {
            self.note_wholeness(true);
        }
    }
}
