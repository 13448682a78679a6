//! *rejoin*: a validator whose disk was wiped or put back does not know what it has signed. So at
//! each start it asks its peers, and signs nothing else until their answers allow it.

use std::collections::BTreeMap;
use std::sync::Arc;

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
    /// Observers are always here.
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
    pub fn voice(&self) -> Voice {
        self.rejoin.voice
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
        if self.seat.is_some() {
            self.rejoin.voice = Voice::Asking;
        }
    }

    pub(crate) fn send_hello(&mut self) {
        let wants_height = match self.rejoin.voice {
            Voice::Free => return,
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
        let witness = Witness {
            asker,
            start: hello.statement.start,
            is_whole: self.rejoin.is_whole,
            certificate: self.last_certificate.as_deref().cloned(),
            verify: self.views.latest_verify(asker).cloned(),
            block_vote: self.classic.block_votes.of(asker).cloned(),
            commit: self.classic.commits.of(asker).cloned(),
        };
        if let Some(witness) = self.sign_even_if_silent(witness) {
            self.send(self.key_of(asker), Message::Witness(Arc::new(witness)));
        }
    }

    pub(crate) fn receive_witness(&mut self, signed: &Signed<Witness>) {
        let witness = &signed.statement;
        let is_awaited = matches!(self.rejoin.voice, Voice::Asking | Voice::Lost { .. })
            && self.seat != Some(signed.signer);
        if !is_awaited || (Some(witness.asker), witness.start) != (self.seat, self.config.start_id) {
            return;
        }
        let height = witness.certificate.as_ref().map_or(0, |certificate| certificate.statement.height);
        let is_new_to_an_old_chain = self.rejoin.is_whole.is_none() && height.max(self.height) > 0;
        if is_new_to_an_old_chain || self.shows_lost_state(witness) {
            self.note_wholeness(false);
        }
        self.rejoin.answers.insert(signed.signer, (height, witness.is_whole));
        witness.certificate.iter().for_each(|certificate| self.receive_certificate(certificate));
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
        let in_certificate =
            certificate.iter().filter(|quorum| quorum.signatures.iter().any(|(signer, _)| signer == asker));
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
        if self.rejoin.is_whole != Some(false) {
            let heard = answers().filter(|(_, is_whole)| *is_whole != Some(false)).count();
            return if heard + 1 >= self.quorum() { Voice::Free } else { Voice::Asking };
        }
        // Only a whole journal can vouch for how far the chain has come.
        let vouching = answers().filter(|(_, is_whole)| *is_whole == Some(true)).count();
        // The override waits, so that it does not cut short a rejoining that would have worked.
        let has_waited =
            self.now.steady_ms - self.rejoin.started_at_ms >= self.config.parameters.view_timeout_ms;
        if vouching >= self.quorum() {
            Voice::SilentUntil(highest.saturating_add(HEIGHTS_OF_SILENCE))
        } else if self.config.force_rejoin && has_waited && answers().count() + 1 >= self.quorum() {
            Voice::SilentUntil(highest)
        } else {
            Voice::Lost { answers_needed: self.quorum() - vouching }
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
            voice => voice,
        };
        if self.rejoin.voice == Voice::Free {
            self.note_wholeness(true);
        }
    }
}
