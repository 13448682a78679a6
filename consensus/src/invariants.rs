//! Safety invariants, asserted before each signature, in release builds too.
//!
//! The rules are meant to keep these already, so a failure is a bug in this crate or its host. The panic comes before
//! the signature: to its peers the node has only crashed, which the protocol tolerates.
//!
//! Each invariant compares the node with its own past, and none assumes that any peer is correct, so no message can
//! break one. That past begins with the state that the journal gave, so an old or restored journal cannot break one
//! either. What holds only while at most f validators are faulty is left to the simulator's checker.

use std::collections::BTreeMap;

use paxledger_ledger::{Certificate, Commit, Header, Height, Statement, View};

use crate::lane::Lane;
use crate::newest::Ballot;
use crate::{
    BlockVote, Consensus, FastVote, LaneSet, Phase, PositionSet, Prepare, Promise, Proposal, Suspicion,
    ViewChange,
};

/// The furthest that this node has gone in its epoch, like the last-sign state of CometBFT's `privval`.
/// No rule reads it, so a rule that loses or rewinds its own state cannot hide that here.
#[derive(Clone, Default)]
pub(crate) struct Watermarks {
    progress: Progress,
    /// The height that the node's last batch named, and that batch's number.
    batch: Option<(Height, u64)>,
    /// The positions of its last fast P2B at each undecided height. After a seal there may be two such heights.
    p2bs: BTreeMap<Height, PositionSet>,
    promise: Option<Ballot>,
    proposal: Option<Ballot>,
    block_vote: Option<BlockVote>,
    commit: Option<Commit>,
}

/// The parts of an engine's state that never go back.
#[derive(Debug, Clone, Copy, Default)]
struct Progress {
    height: Height,
    sealed: Height,
    view: View,
    /// The view of the lock at the height after `height`.
    locked: Option<View>,
}

/// A statement that may be signed only in some states. [`Consensus::sign`] takes no other kind, so a new
/// message cannot be signed until it has stated its invariants.
pub(crate) trait Guarded: Statement {
    /// Panics unless `engine` may sign this now, and raises its watermarks.
    fn guard(&self, engine: &mut Consensus);
}

impl Consensus {
    /// Sets the watermarks to the state that has just been read from the journal.
    pub(crate) fn set_watermarks(&mut self) {
        let (promise, proposal) = (self.classic.promise.as_ref(), self.leader.proposal.as_ref());
        self.watermarks = Watermarks {
            progress: self.progress(),
            batch: None,
            p2bs: BTreeMap::new(),
            promise: promise.map(|promised| &promised.promise.statement).map(|last| (last.height, last.view)),
            proposal: proposal.map(|last| (last.statement.height, last.statement.view)),
            block_vote: self.classic.derived.last().map(|derived| derived.vote),
            commit: self.locked_commit(),
        };
    }

    fn progress(&self) -> Progress {
        let locked = self.locked_commit().map(|commit| commit.view);
        Progress { height: self.height, sealed: self.classic.sealed, view: self.view(), locked }
    }

    /// Heights, seals and views only grow, and so does the lock within a height.
    pub(crate) fn assert_progress(&mut self) {
        let now = self.progress();
        let was = std::mem::replace(&mut self.watermarks.progress, now);
        assert!(now.height >= was.height, "the height went back: {was:?}, then {now:?}");
        assert!(now.sealed >= was.sealed, "a seal was lost: {was:?}, then {now:?}");
        assert!(now.view >= was.view, "the view went back: {was:?}, then {now:?}");
        assert!(
            now.height > was.height || now.locked >= was.locked,
            "a lock was lost: {was:?}, then {now:?}"
        );
    }

    /// The host has answered the last [`crate::Output::Derive`]. A late answer could be signed for another ballot.
    pub(crate) fn assert_derivation_answered(&self) {
        assert!(
            self.classic.deriving.is_none(),
            "the host must answer Output::Derive with Consensus::derived"
        );
    }

    /// The block that the host commits is the next one, and `certificate` is for it.
    pub(crate) fn assert_is_next_block(&self, header: &Header, certificate: &Certificate) {
        let height = header.height;
        assert!(height == self.next_height(), "block {height} was committed after block {}", self.height);
        assert!(
            certificate.epoch == self.epoch() && certificate.statement.names(header),
            "block {height} was committed with another block's certificate"
        );
    }

    /// Two batches with one number and height would be evidence against this node.
    pub(crate) fn guard_own_batch(&mut self, number: u64) {
        self.assert_progress();
        let batch = Some((self.height, number));
        assert!(batch > self.watermarks.batch, "a second batch {number} at height {}", self.height);
        self.watermarks.batch = batch;
    }

    /// A classic message is for the current view and the next height, which an acceptor must have sealed.
    fn assert_in_sealed_ballot(&self, ballot: Ballot) {
        assert!(ballot == self.ballot(), "a vote in ballot {ballot:?}, during {:?}", self.ballot());
        assert!(self.is_sealed(), "a vote in ballot {ballot:?}, whose height is not sealed");
    }

    fn assert_leads(&self, ballot: Ballot) {
        assert!(
            ballot == self.ballot() && self.seat == Some(self.current_leader()),
            "a P1A or P2A for ballot {ballot:?}, which this node does not lead now"
        );
    }

    /// Whether `new` holds every position of `old` that is still live.
    fn covers_live(&self, new: &PositionSet, old: &PositionSet) -> bool {
        self.lanes.iter().zip(new).zip(old).all(|((lane, new), old)| {
            // A tip that cannot be located has been consumed, or its chain has died.
            let Ok(old_path) = lane.locate(old.tip) else { return true };
            lane.locate(new.tip).is_ok_and(|path| path.extends(&old_path))
                && new.covers(old, lane.base().number)
        })
    }

    /// Whether `positions` hold all that this node's last fast P2B for `height` did.
    fn covers_last_p2b(&self, height: Height, positions: &PositionSet) -> bool {
        self.watermarks.p2bs.get(&height).is_none_or(|last| self.covers_live(positions, last))
    }

    /// A slot has one holder, so a vote has no rivals in it if each accepted position holds its slot.
    /// Positions in `last` were checked when it was signed, and are checked again when a block frees their slots.
    fn assert_slots_held(&self, lane: &Lane, new: &LaneSet, last: Option<&LaneSet>) {
        let unchecked =
            lane.followed().rev().take_while(|batch| last.is_none_or(|last| last.tip != batch.tip()));
        for batch in unchecked {
            for (index, transaction) in batch.transactions().iter().enumerate() {
                assert!(
                    !new.holds(batch.tip().number, index) || self.slots.is_held_by(transaction),
                    "a vote for transaction {}, which does not hold its slot",
                    transaction.id()
                );
            }
        }
    }

    fn assert_may_verify(&self, FastVote { height, sequence, positions, .. }: &FastVote) {
        let last = self.fast.last_verify.as_ref().map(|vote| &vote.statement);
        if let Some(last) = last {
            assert!(
                *height >= last.height
                    && *sequence > last.sequence
                    && self.covers_live(positions, &last.positions),
                "a VERIFY at height {height} takes back part of the last one"
            );
        }
        for (place, (lane, new)) in self.lanes.iter().zip(positions).enumerate() {
            assert!(new.tip == lane.tip(), "a VERIFY for a chain that this node does not follow");
            self.assert_slots_held(lane, new, last.map(|last| &last.positions[place]));
        }
    }
}

impl Guarded for FastVote {
    fn guard(&self, engine: &mut Consensus) {
        let height = self.height;
        assert!(
            height > engine.height && height > engine.classic.sealed,
            "a fast vote for height {height}, which is sealed or decided"
        );
        match self.phase {
            Phase::Verify => engine.assert_may_verify(self),
            Phase::P2b => {
                assert!(
                    engine.covers_last_p2b(height, &self.positions),
                    "the tally at height {height} has shrunk since the last P2B"
                );
                engine.watermarks.p2bs.retain(|kept, _| *kept > engine.height);
                engine.watermarks.p2bs.insert(height, self.positions.clone());
            }
        }
    }
}

impl Guarded for Prepare {
    fn guard(&self, engine: &mut Consensus) {
        engine.assert_leads((self.height, self.view));
    }
}

impl Guarded for Promise {
    fn guard(&self, engine: &mut Consensus) {
        let ballot = (self.height, self.view);
        engine.assert_in_sealed_ballot(ballot);
        assert!(
            engine.watermarks.promise.replace(ballot) < Some(ballot),
            "a second P1B in ballot {ballot:?}"
        );
        // These two are why a block holds all that was learned, and why no two views decide different blocks.
        assert!(
            engine.covers_last_p2b(self.height, &self.claim),
            "the claim in ballot {ballot:?} leaves out part of this node's P2B"
        );
        assert!(
            self.lock.as_ref().map(|lock| lock.votes.statement.view) == engine.watermarks.progress.locked,
            "the P1B in ballot {ballot:?} does not report this node's lock"
        );
    }
}

impl Guarded for Proposal {
    fn guard(&self, engine: &mut Consensus) {
        let ballot = (self.height, self.view);
        engine.assert_leads(ballot);
        assert!(
            engine.watermarks.proposal.replace(ballot) < Some(ballot),
            "a second P2A in ballot {ballot:?}"
        );
    }
}

impl Guarded for BlockVote {
    fn guard(&self, engine: &mut Consensus) {
        let ballot = (self.height, self.view);
        engine.assert_in_sealed_ballot(ballot);
        // *repair* signs the same vote again.
        let last = engine.watermarks.block_vote.replace(*self);
        assert!(
            last.is_none_or(|last| last == *self || (last.height, last.view) < ballot),
            "a vote for a second block in ballot {ballot:?}"
        );
    }
}

impl Guarded for Commit {
    fn guard(&self, engine: &mut Consensus) {
        // The ballot may be of an earlier view: *repair* sends a lock's P2B again until the height is decided.
        let ballot = (self.height, self.view);
        assert!(
            self.height == engine.next_height() && engine.locked_commit() == Some(*self),
            "a P2B in ballot {ballot:?} for a block that is not locked"
        );
        let last = engine.watermarks.commit.replace(*self);
        assert!(
            last.is_none_or(|last| last == *self || (last.height, last.view) < ballot),
            "a P2B for a second block in ballot {ballot:?}"
        );
    }
}

/// Safety does not depend on when a view ends, so a node may sign any.
impl Guarded for Suspicion {
    fn guard(&self, _: &mut Consensus) {}
}

/// As for [`Suspicion`].
impl Guarded for ViewChange {
    fn guard(&self, _: &mut Consensus) {}
}

#[cfg(test)]
#[path = "invariants_tests.rs"]
mod tests;
