//! *rejoin*: protection against signing twice after a loss of state. A validator whose disk was wiped, or restored
//! from a copy, does not know what it has signed. So at each start it asks its peers, and signs nothing else until
//! their replies allow it. An observer with a new journal asks too, so that its journal is known to be whole if
//! it ever becomes a validator.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Height, Signed, Voter};

use crate::{Consensus, Hello, HelloReply, Message, Now, Record, Rule};

/// How far past the highest height in the replies a validator that has lost state stays silent. That height is at
/// most one below its lost last block, and it can have voted two heights past that block.
const HEIGHTS_OF_SILENCE: Height = 3;

/// Whether *rejoin* lets a validator sign, and if not, what it waits for. Until it is [`Self::Free`], the node acts
/// as an observer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SigningStatus {
    /// It has just started, and waits for a quorum, itself included, to reply to its HELLO.
    Asking,
    /// It has lost state, and waits to learn from a quorum of the others how far the chain has come.
    Lost {
        /// How many more validators with whole journals must reply.
        answers_needed: usize,
    },
    /// It has lost state, and may have voted up to this height. It signs again once it has that block.
    SilentUntil(Height),
    /// It may sign.
    Free,
}

#[derive(Clone)]
pub(crate) struct Rejoin {
    pub status: SigningStatus,
    /// Whether the journal holds all that this node has signed. `None` while it is new.
    pub is_whole: Option<bool>,
    /// The certified height of each peer that has answered, and whether its own journal is whole.
    answers: BTreeMap<Voter, (Height, Option<bool>)>,
    started_at_ms: u64,
    /// The newest votes that the journal held at the start.
    journaled: LastSigned,
}

/// The height, and the sequence number or view, of this node's newest vote of each kind.
#[derive(Clone, Copy, Default)]
struct LastSigned {
    verify: (Height, u64),
    block_vote: Option<(Height, u64)>,
    commit: Option<(Height, u64)>,
    last_block: Height,
}

impl Rejoin {
    pub fn new(now: Now) -> Self {
        Self {
            status: SigningStatus::Free,
            is_whole: None,
            answers: BTreeMap::new(),
            started_at_ms: now.steady_ms,
            journaled: LastSigned::default(),
        }
    }
}

impl Consensus {
    /// Whether *rejoin* lets this node sign. An observer has nothing to sign and so nothing to wait for: it always
    /// gets [`SigningStatus::Free`].
    pub fn signing_status(&self) -> SigningStatus {
        self.seat.map_or(SigningStatus::Free, |_| self.rejoin.status)
    }

    /// The same as [`Self::signing_status`], under its first name.
    pub fn voice(&self) -> SigningStatus {
        self.signing_status()
    }

    /// Runs once, when the journal has been read.
    pub(crate) fn start_rejoin(&mut self) {
        let ballot = |vote: &crate::BlockVote| (vote.height, vote.view);
        self.rejoin.journaled = LastSigned {
            verify: self
                .fast
                .last_verify
                .as_ref()
                .map_or((0, 0), |vote| (vote.statement.height, vote.statement.sequence)),
            block_vote: self.classic.derived.last().map(|derived| ballot(&derived.vote)),
            commit: self.classic.lock.as_ref().map(|lock| ballot(&lock.votes.statement)),
            last_block: self.height,
        };
        self.check_new_journal();
        self.reset_status();
    }

    fn reset_status(&mut self) {
        let is_sure = self.seat.is_none() && self.rejoin.is_whole == Some(true);
        self.rejoin.status = if is_sure { SigningStatus::Free } else { SigningStatus::Asking };
    }

    /// At a change of epoch. The old set's replies say nothing of how far the new set has come, so a node that was
    /// not signing asks again.
    pub(crate) fn carry_over_status(&mut self, old: &Self) {
        self.rejoin.is_whole = old.rejoin.is_whole;
        if old.me().is_some() {
            self.rejoin.status = SigningStatus::Free;
        } else {
            self.reset_status();
        }
    }

    pub(crate) fn send_hello(&mut self) {
        let wants_height = match self.rejoin.status {
            SigningStatus::Free => return,
            _ if self.seat.is_none() => return self.broadcast(Message::Inquiry(self.config.start_id)),
            SigningStatus::SilentUntil(height) => height,
            SigningStatus::Asking | SigningStatus::Lost { .. } => 0,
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
        self.reply_to_hello(self.key_of(asker), Some(asker), hello.statement.start);
    }

    pub(crate) fn receive_inquiry(&mut self, from: PublicKey, start: u64) {
        self.reply_to_hello(from, None, start);
    }

    fn reply_to_hello(&mut self, to: PublicKey, asker: Option<Voter>, start: u64) {
        let reply = HelloReply {
            asker,
            start,
            is_whole: self.rejoin.is_whole,
            certificate: self.last_certificate.as_deref().cloned(),
            verify: asker.and_then(|asker| self.views.latest_verify(asker)).cloned(),
            block_vote: asker.and_then(|asker| self.classic.block_votes.of(asker)).cloned(),
            commit: asker.and_then(|asker| self.classic.commits.of(asker)).cloned(),
        };
        if let Some(reply) = self.sign_even_if_silent(reply) {
            self.send(to, Message::Witness(Arc::new(reply)));
        }
    }

    pub(crate) fn receive_hello_reply(&mut self, signed: &Signed<HelloReply>) {
        let reply = &signed.statement;
        let is_awaited = matches!(self.rejoin.status, SigningStatus::Asking | SigningStatus::Lost { .. })
            && self.seat != Some(signed.signer);
        if !is_awaited || (reply.asker, reply.start) != (self.seat, self.config.start_id) {
            return;
        }
        // With no block of this epoch, the peer has the last one of the epoch before.
        let height = reply.certificate.as_ref().map_or(self.epoch() - 1, |last| last.statement.height);
        if self.is_new_to_an_old_epoch(height) || self.shows_lost_state(reply) {
            self.record_is_whole(false);
        }
        self.rejoin.answers.insert(signed.signer, (height, reply.is_whole));
        reply.certificate.iter().for_each(|certificate| self.receive_certificate(certificate));
    }

    /// Whether this node has a new journal, and a seat in a set that has already made a block. It may then have
    /// voted there and forgotten it.
    fn is_new_to_an_old_epoch(&self, certified: Height) -> bool {
        self.seat.is_some() && self.rejoin.is_whole.is_none() && certified >= self.epoch()
    }

    /// Whether the reply holds a vote of this node's that its journal lacks. Only a vote that is newer than the
    /// journal's counts, since a peer may keep old ones for ever.
    fn shows_lost_state(
        &self,
        HelloReply { asker, certificate, verify, block_vote, commit, .. }: &HelloReply,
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

    fn record_is_whole(&mut self, is_whole: bool) {
        if self.rejoin.is_whole.replace(is_whole) != Some(is_whole) {
            self.write(Record::Whole(is_whole));
            if !is_whole {
                self.rules.hit(Rule::LostState);
            }
        }
    }

    /// What the replies so far allow.
    fn status_from_replies(&self) -> SigningStatus {
        let answers = || self.rejoin.answers.values();
        let highest = answers().map(|(height, _)| *height).max().unwrap_or(0);
        // Only a whole journal can vouch for how far the chain has come.
        let vouching = answers().filter(|(_, is_whole)| *is_whole == Some(true)).count();
        if self.seat.is_none() {
            // Had it ever held a seat in a later set, a quorum of this one would know of that set.
            let is_vouched_for = vouching >= self.quorum() && self.height >= highest && !self.is_closing;
            return if is_vouched_for { SigningStatus::Free } else { SigningStatus::Asking };
        }
        if self.rejoin.is_whole != Some(false) {
            let heard = answers().filter(|(_, is_whole)| *is_whole != Some(false)).count();
            return if heard + 1 >= self.quorum() && !self.awaits_a_peer() {
                SigningStatus::Free
            } else {
                SigningStatus::Asking
            };
        }
        // The override waits, so that it does not cut short a rejoining that would have worked.
        let has_waited =
            self.now.steady_ms - self.rejoin.started_at_ms >= self.validators.parameters.view_timeout_ms;
        if vouching >= self.quorum() {
            SigningStatus::SilentUntil(highest.saturating_add(HEIGHTS_OF_SILENCE))
        } else if self.config.force_rejoin && has_waited && answers().count() + 1 >= self.quorum() {
            SigningStatus::SilentUntil(highest)
        } else {
            SigningStatus::Lost { answers_needed: self.quorum() - vouching }
        }
    }

    /// Whether a sole validator with a new journal must still wait for a peer. It has no quorum to tell it whether
    /// the chain is new or its own disk was wiped.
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
    pub(crate) fn check_new_journal(&mut self) {
        if self.is_new_to_an_old_epoch(self.height) {
            self.record_is_whole(false);
        }
    }

    pub(crate) fn rejoin(&mut self) {
        let status = match self.rejoin.status {
            SigningStatus::Free => return,
            SigningStatus::SilentUntil(height) => SigningStatus::SilentUntil(height),
            SigningStatus::Asking | SigningStatus::Lost { .. } => self.status_from_replies(),
        };
        self.rejoin.status = match status {
            SigningStatus::SilentUntil(height) if height <= self.height => {
                self.rules.hit(Rule::Rejoin);
                SigningStatus::Free
            }
            SigningStatus::Free if self.seat.is_none() => {
                self.rules.hit(Rule::VouchForObserver);
                SigningStatus::Free
            }
            status => status,
        };
        if self.rejoin.status == SigningStatus::Free {
            self.record_is_whole(true);
        }
    }
}
