//! No correct validator signs two messages that conflict, across crashes too.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use paxledger_consensus::{BatchHeader, FastVote, Message, Phase, Promise};
use paxledger_crypto::Hash;
use paxledger_ledger::{Epoch, Evidence, Height, Signed, Tip, View, encode};

use super::batches::Batches;
use super::blocks::Blocks;
use crate::Kind;

#[derive(Clone, Default)]
pub struct SignedBy {
    /// What it has said in each epoch since it last lost its disk.
    epochs: BTreeMap<Epoch, Said>,
    /// By epoch and number, whatever it has lost since.
    batches: BTreeMap<(Epoch, u64), Vec<Signed<BatchHeader>>>,
    last_resendable: [Option<Message>; 2],
    /// The highest epoch and height of any of its votes, and the highest of those that it has forgotten.
    highest: (Epoch, Height),
    forgotten_through: (Epoch, Height),
}

#[derive(Clone, Default)]
struct Said {
    /// What it has said of things that it may speak of only once: by kind, height (or batch number) and view.
    once: BTreeMap<(u8, u64, View), Hash>,
    last_verify: Option<Arc<Signed<FastVote>>>,
    last_p2b: BTreeMap<Height, Arc<Signed<FastVote>>>,
    /// The highest view in which it has promised or voted, for each height that it has sealed.
    sealed: BTreeMap<Height, View>,
    locked: BTreeSet<(Height, View)>,
}

impl SignedBy {
    /// From now on it must keep off every height at which it has voted. It may reuse the number of a
    /// batch that no block has consumed, so long as that makes no evidence.
    pub fn lose_state(&mut self) {
        (self.epochs, self.last_resendable) = Default::default();
        self.forgotten_through = self.highest;
    }

    fn check_height(&mut self, node: usize, epoch: Epoch, message: &Message) {
        let height = match message {
            Message::FastVote(vote) => vote.statement.height,
            Message::Promise(promised) => promised.promise.statement.height,
            Message::Proposal(proposal) => proposal.statement.height,
            Message::BlockVote(vote) => vote.statement.height,
            Message::Commit(commit) => commit.statement.height,
            _ => return,
        };
        assert!(
            (epoch, height) > self.forgotten_through,
            "node {node} signed at height {height}, where it has forgotten what it signed before"
        );
        self.highest = self.highest.max((epoch, height));
    }

    /// Spares the checks on a message that has just passed them.
    pub fn is_resend(&self, message: &Message) -> bool {
        self.last_resendable.iter().flatten().any(|last| last == message)
    }

    /// `height` is that of the node's last block.
    pub fn check(
        &mut self,
        node: usize,
        message: &Message,
        height: Height,
        batches: &Batches,
        blocks: &Blocks,
    ) {
        let Some(epoch) = message.epoch() else { return };
        self.check_height(node, epoch, message);
        match message {
            Message::Batch(batch) => {
                let earlier = self.batches.entry((epoch, batch.tip().number)).or_default();
                let is_clear =
                    earlier.iter().all(|earlier| Evidence::of(earlier, batch.signed_header()).is_none());
                assert!(is_clear, "correct node {node} has signed evidence against itself");
                earlier.push(batch.signed_header().clone());
            }
            Message::FastVote(vote) if vote.statement.phase == Phase::Verify => {
                self.last_resendable[0] = Some(message.clone())
            }
            Message::Promise(_) | Message::Proposal(_) => self.last_resendable[1] = Some(message.clone()),
            _ => {}
        }
        self.epochs.entry(epoch).or_default().check(node, message, height, batches, blocks);
    }
}

impl Said {
    fn check(&mut self, node: usize, message: &Message, height: Height, batches: &Batches, blocks: &Blocks) {
        let mut once = |number: u64, view: View, said: Hash| {
            let first = self.once.insert((Kind::of(message) as u8, number, view), said);
            assert!(
                first.is_none_or(|first| first == said),
                "node {node} signed two different {:?}s for {number} in view {view}",
                Kind::of(message)
            );
            first.is_none()
        };
        match message {
            Message::Batch(batch) => drop(once(batch.tip().number, 0, batch.tip().digest)),
            Message::Proposal(proposal) => {
                once(proposal.statement.height, proposal.statement.view, Hash::of(&encode(proposal)));
            }
            Message::BlockVote(vote) => {
                once(vote.statement.height, vote.statement.view, vote.statement.block);
                self.seal(node, vote.statement.height, vote.statement.view);
            }
            Message::Commit(commit)
                if once(commit.statement.height, commit.statement.view, commit.statement.block) =>
            {
                self.locked.insert((commit.statement.height, commit.statement.view));
            }
            Message::Promise(promised) => {
                let promise = &promised.promise.statement;
                if once(promise.height, promise.view, Hash::of(&encode(promise))) {
                    let set = blocks.set_at(promise.height);
                    assert_eq!(
                        set.epoch, promised.promise.epoch,
                        "node {node} promised for another set's height"
                    );
                    let cut = blocks.cut(set.epoch, promise.height - 1);
                    self.check_promise(node, promise, batches, &cut);
                    let is_backed = |lane: usize| promised.proof.votes_for(0, lane).count() >= set.quorum();
                    let is_empty = |lane: usize| cut[lane] == promise.claim[lane].tip;
                    assert!(
                        (0..cut.len()).all(|lane| is_empty(lane) || is_backed(lane)),
                        "node {node} made a claim that it cannot prove"
                    );
                }
            }
            Message::FastVote(vote) => {
                self.check_fast_vote(node, vote, &blocks.cut(vote.epoch, height), batches)
            }
            _ => {}
        }
    }

    fn seal(&mut self, node: usize, height: Height, view: View) {
        let highest = self.sealed.insert(height, view);
        assert!(
            highest.is_none_or(|highest| highest <= view),
            "node {node} went back to view {view} at height {height}"
        );
    }

    fn check_promise(
        &mut self,
        node: usize,
        Promise { view, height, claim, lock, .. }: &Promise,
        batches: &Batches,
        cut: &[Tip],
    ) {
        self.seal(node, *height, *view);
        let highest_lock =
            self.locked.range((*height, 0)..(*height, *view)).next_back().map(|(_, view)| *view);
        assert!(
            lock.as_ref().map(|lock| lock.votes.statement.view) >= highest_lock,
            "node {node} hid its lock at height {height}"
        );
        let is_whole =
            self.last_p2b.get(height).is_none_or(|p2b| batches.covers(claim, &p2b.statement.positions, cut));
        assert!(is_whole, "node {node} left out of its claim at height {height} what it had put in a P2B");
    }

    fn check_fast_vote(&mut self, node: usize, vote: &Arc<Signed<FastVote>>, cut: &[Tip], batches: &Batches) {
        let FastVote { phase, height, positions, .. } = &vote.statement;
        let earlier = match phase {
            Phase::Verify => {
                assert!(
                    !batches.holds_rivals(positions, cut),
                    "node {node} voted for two rivals at height {height}"
                );
                self.last_verify.replace(vote.clone())
            }
            Phase::P2b => {
                assert!(
                    !self.sealed.contains_key(height),
                    "node {node} sent a fast P2B for the sealed height {height}"
                );
                self.last_p2b.insert(*height, vote.clone())
            }
        };
        let grows =
            earlier.is_none_or(|earlier| batches.covers(positions, &earlier.statement.positions, cut));
        assert!(grows, "node {node} took back part of a {phase:?} at height {height}");
    }
}
