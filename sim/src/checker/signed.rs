//! No correct validator signs two messages that conflict, across crashes too.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use paxledger_consensus::{Batch, FastVote, LaneSet, Message, Phase, Promise};
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, Signed, Tip, View, encode};

use super::blocks::Blocks;
use crate::Kind;

/// Every batch that anyone has sent or stored.
#[derive(Clone, Default)]
pub struct Batches(BTreeMap<Hash, Arc<Batch>>);

impl Batches {
    pub fn note(&mut self, batch: &Arc<Batch>) {
        self.0.entry(batch.tip().digest).or_insert_with(|| batch.clone());
    }

    /// The batches from `tip` down to `cut`. There are none if `tip` does not extend it.
    fn live(&self, mut tip: Tip, cut: Tip) -> Vec<&Arc<Batch>> {
        let mut chain = Vec::new();
        while tip.number > cut.number {
            let batch = self.0.get(&tip.digest).expect("a correct node names only batches that exist");
            tip = batch.header().parent_tip();
            chain.push(batch);
        }
        if tip == cut { chain } else { Vec::new() }
    }

    fn covers(&self, later: &[LaneSet], earlier: &[LaneSet], cut: &[Tip]) -> bool {
        later.iter().zip(earlier).zip(cut).filter(|((later, earlier), _)| later != earlier).all(
            |((later, earlier), cut)| {
                let (later_chain, earlier_chain) = (self.live(later.tip, *cut), self.live(earlier.tip, *cut));
                let holds = |set: &LaneSet, batch: &Batch, index| set.holds(batch.tip().number, index);
                let keeps_all = |batch: &&Arc<Batch>| {
                    (0..batch.transactions().len())
                        .all(|i| holds(later, batch, i) || !holds(earlier, batch, i))
                };
                earlier_chain
                    .first()
                    .is_none_or(|top| later_chain.iter().any(|batch| batch.tip() == top.tip()))
                    && earlier_chain.iter().all(keeps_all)
            },
        )
    }

    fn holds_rivals(&self, positions: &[LaneSet], cut: &[Tip]) -> bool {
        let mut holders = BTreeMap::new();
        positions.iter().zip(cut).any(|(set, cut)| {
            self.live(set.tip, *cut).iter().any(|batch| {
                let mut held = batch
                    .transactions()
                    .iter()
                    .enumerate()
                    .filter(|(index, _)| set.holds(batch.tip().number, *index));
                held.any(|(_, transaction)| {
                    *holders.entry(transaction.slot()).or_insert(transaction.id()) != transaction.id()
                })
            })
        })
    }
}

#[derive(Clone, Default)]
pub struct SignedBy {
    /// What it has said of things that it may speak of only once: by kind, height (or batch number) and view.
    once: BTreeMap<(u8, u64, View), Hash>,
    last_verify: Option<Arc<Signed<FastVote>>>,
    last_p2b: BTreeMap<Height, Arc<Signed<FastVote>>>,
    /// The highest view in which it has promised or voted, for each height that it has sealed.
    sealed: BTreeMap<Height, View>,
    locked: BTreeSet<(Height, View)>,
    last_classic: Option<Message>,
    /// The highest height of any of its votes, and the highest of those that it has forgotten.
    highest: Height,
    forgotten_through: Height,
}

impl SignedBy {
    /// From now on it must keep off every height at which it has voted. A batch has no height, so it may
    /// reuse the number of one that no block has consumed.
    pub fn lose_state(&mut self) {
        *self = Self { highest: self.highest, forgotten_through: self.highest, ..Self::default() };
    }

    fn check_height(&mut self, node: usize, message: &Message) {
        let height = match message {
            Message::FastVote(vote) => vote.statement.height,
            Message::Promise(promised) => promised.promise.statement.height,
            Message::Proposal(proposal) => proposal.statement.height,
            Message::BlockVote(vote) => vote.statement.height,
            Message::Commit(commit) => commit.statement.height,
            _ => return,
        };
        assert!(
            height > self.forgotten_through,
            "node {node} signed at height {height}, where it has forgotten what it signed before"
        );
        self.highest = self.highest.max(height);
    }

    /// Spares the checks on a message that has just passed them.
    pub fn is_resend(&self, message: &Message) -> bool {
        match message {
            Message::FastVote(vote) => self.last_verify.as_ref().is_some_and(|last| Arc::ptr_eq(last, vote)),
            _ => self.last_classic.as_ref() == Some(message),
        }
    }

    /// `cut` is that of the node's last block.
    pub fn check(&mut self, node: usize, message: &Message, cut: &[Tip], batches: &Batches, blocks: &Blocks) {
        self.check_height(node, message);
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
                self.last_classic = Some(message.clone());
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
                    self.check_promise(node, promise, batches, blocks);
                    let is_backed =
                        |lane: usize| promised.proof.votes_for(0, lane).count() >= blocks.quorum();
                    let is_empty = |lane: usize| {
                        blocks
                            .header(promise.height - 1)
                            .is_some_and(|last| last.cut[lane] == promise.claim[lane].tip)
                    };
                    assert!(
                        (0..cut.len()).all(|lane| is_empty(lane) || is_backed(lane)),
                        "node {node} made a claim that it cannot prove"
                    );
                }
                self.last_classic = Some(message.clone());
            }
            Message::FastVote(vote) => self.check_fast_vote(node, vote, cut, batches),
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
        blocks: &Blocks,
    ) {
        self.seal(node, *height, *view);
        let highest_lock =
            self.locked.range((*height, 0)..(*height, *view)).next_back().map(|(_, view)| *view);
        assert!(
            lock.as_ref().map(|lock| lock.votes.statement.view) >= highest_lock,
            "node {node} hid its lock at height {height}"
        );
        let cut = &blocks.header(height - 1).expect("a node promises only after the block before").cut;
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
