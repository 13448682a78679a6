//! Messages that the adversary's replica would never send.

use std::sync::Arc;

use paxledger_consensus::limits::BATCH_CHARGE_BYTES;
use paxledger_consensus::{
    BlockVote, FastVote, LaneSet, Message, Phase, Prepare, Status, Suspicion, ViewChange,
};
use paxledger_crypto::Hash;
use paxledger_ledger::{Commit, Quorum, Signed, Tip, Transaction};

use super::{Adversary, Outgoing, Standpoint, Trick};
use crate::chain::ACCOUNTS;

/// More than a node may hold of one lane, when N is 4 and a window holds one batch.
const FLOOD_BATCHES: u64 = 1_000;
/// Each new anchor is owed a block, so a run would never end if they did not.
const MOST_WHISPERS: u64 = 3;

impl Adversary {
    /// Tells a voter that its block has this validator's VERIFY and P2B, whichever block that is.
    pub(super) fn echo(&mut self, voter: usize, vote: BlockVote) {
        // Once, or two liars would answer each other for ever.
        if self.echoed.contains(&(voter, vote)) {
            return;
        }
        self.echoed.push((voter, vote));
        let commit = Commit { view: vote.view, height: vote.height, block: vote.block };
        self.send(voter, Message::BlockVote(Arc::new(self.pen.sign(vote))));
        self.send(voter, Message::Commit(Arc::new(self.pen.sign(commit))));
    }

    /// A censor asks for the next block at once, for as long as its victim has a batch waiting.
    pub fn press_on(&mut self, at: &Standpoint) {
        if !self.is_censoring(at) {
            return;
        }
        let (own, victims) = (at.cut[self.pen.seat], at.cut[self.victim]);
        if self.heard_tips[self.victim].number > victims.number
            && self.heard_tips[self.pen.seat].number <= own.number
        {
            let batch = self.pen.batch(own, &[]);
            self.note_batch(&batch);
            self.send_to_peers(&Message::Batch(batch.clone()));
            self.send(self.me, Message::Batch(batch));
        }
    }

    fn some_peer(&mut self) -> usize {
        (self.me + 1 + self.dice.below(self.nodes - 1)) % self.nodes
    }

    fn replay_to(&mut self, peer: usize) {
        if !self.heard.is_empty() && self.sometimes(Trick::Replay, 60) {
            let old = self.dice.pick(&self.heard);
            self.send(peer, old);
        }
    }

    /// Sends what would count if its old seat still did.
    pub(super) fn haunt(&mut self, at: &Standpoint) {
        let (peer, height) = (self.some_peer(), at.last.header.height + 1);
        self.replay_to(peer);
        if self.sometimes(Trick::Nonsense, 50) {
            let positions = self.heard_tips.iter().copied().map(LaneSet::up_to).collect();
            let batch = self.extend_fork(Tip::default());
            let vote = self.pen.vote(self.dice.pick(&[Phase::Verify, Phase::P2b]), height, positions);
            self.send(peer, Message::Batch(batch));
            self.send(peer, vote);
        }
    }

    pub(super) fn invent(&mut self, at: &Standpoint) {
        let peer = self.some_peer();
        self.replay_to(peer);
        if self.sometimes(Trick::ForkLane, 8) {
            let parent = self.dice.pick(&[
                at.cut[self.pen.seat],
                self.heard_tips[self.pen.seat],
                self.fork_tip.unwrap_or_default(),
            ]);
            let fork = self.extend_fork(parent);
            self.send(peer, Message::Batch(fork));
        }
        if at.last.validators().parameters.lane_window_bytes < 5_000 && self.sometimes(Trick::LongChain, 10) {
            self.send_long_chain(peer, at);
        }
        if self.whispers < MOST_WHISPERS && self.sometimes(Trick::WhisperAnchors, 3) {
            self.whisper_an_anchor(peer, at);
        }
        if self.is_splitting(at) {
            self.split_lane(at);
        }
        if !self.has_flooded
            && at.last.validators().parameters.lane_window_bytes < 3_000
            && self.sometimes(Trick::Flood, 2)
        {
            self.has_flooded = true;
            let number = at.cut[self.pen.seat].number + 1_000;
            let orphan = |n: u64| self.pen.batch(Tip { number, digest: Hash::tagged("flood", &n) }, &[]);
            self.send(peer, Message::Batches((0..FLOOD_BATCHES).map(orphan).collect()));
        }
        if self.sometimes(Trick::Nonsense, 50) {
            let nonsense = self.nonsense(at);
            self.send(peer, nonsense);
        }
    }

    fn new_anchor(&mut self) -> Arc<Transaction> {
        self.whispers += 1;
        self.chain.anchor(self.me % ACCOUNTS, u64::MAX - self.whispers)
    }

    fn whisper_an_anchor(&mut self, peer: usize, at: &Standpoint) {
        let anchor = self.new_anchor();
        let batch = self.pen.postdated().batch(at.cut[self.pen.seat], &[anchor]);
        let vote = self.pen.vote(Phase::Verify, at.last.header.height + 1, self.pen.positions(&[&batch]));
        self.send(peer, Message::Batch(batch));
        self.send(peer, vote);
    }

    /// *one-chain* keeps each peer on its own fork, so none gets the votes that would have the leader
    /// replaced. While it leads, no block consumes these batches and none kills them.
    fn split_lane(&mut self, at: &Standpoint) {
        let (me, cut) = (self.me, at.cut[self.pen.seat]);
        self.split.retain(|(_, batch)| batch.header().parent_tip() == cut);
        if self.split.is_empty() && self.whispers < MOST_WHISPERS * (self.nodes as u64 - 1) {
            let first = self.some_peer();
            for peer in (first..self.nodes).chain(0..first).filter(|node| *node != me) {
                let anchor = self.new_anchor();
                self.split.push((peer, self.pen.batch(cut, &[anchor])));
            }
        }
        // On every tick, since a peer that has missed its batch would fetch and follow another's.
        for (peer, batch) in self.split.clone() {
            self.send(peer, Message::Batch(batch));
        }
    }

    fn send_long_chain(&mut self, peer: usize, at: &Standpoint) {
        let first = self.pen.batch(at.cut[self.pen.seat], &[]);
        let length =
            self.dice.within(2..=4 * at.last.validators().parameters.lane_window_bytes / BATCH_CHARGE_BYTES)
                as usize;
        let batches =
            std::iter::successors(Some(first.clone()), |last| Some(self.pen.batch(last.tip(), &[])));
        let mut newest_first: Vec<_> = batches.take(length).collect();
        newest_first.reverse();
        for height in 1..=2 {
            self.send(
                peer,
                self.pen.vote(
                    Phase::Verify,
                    at.last.header.height + height,
                    self.pen.positions(&[&newest_first[0]]),
                ),
            );
        }
        self.send_to_peers(&Message::Batch(first));
        self.outgoing.push(Outgoing { to: peer, message: Message::Batches(newest_first), after_ms: 5 });
    }

    /// Numbers at their limits, tips that do not exist, and others' names on its own signatures.
    fn nonsense(&mut self, at: &Standpoint) -> Message {
        let (pen, me, dice) = (&self.pen, self.pen.seat, &mut self.dice);
        let mut near = |value: u64| {
            dice.pick(&[0, value, value + 1, value + 1, value + 2, value + 4, u64::MAX - 1, u64::MAX])
        };
        let (height, view) = (near(at.last.header.height), near(at.view));
        let tips: Vec<_> = at
            .cut
            .iter()
            .map(|cut| Tip { number: near(cut.number), digest: Hash::tagged("tip", &near(0)) })
            .collect();
        let mut positions: Vec<_> = tips.iter().copied().map(LaneSet::up_to).collect();
        positions[me].except.insert(near(at.cut[me].number), 1_000);
        let phase = dice.pick(&[Phase::Verify, Phase::P2b]);
        match dice.below(9) {
            0 => pen.vote(phase, height, positions),
            1 => pen.vote(phase, height, positions[1..].to_vec()),
            2 => {
                let positions = self.heard_tips.iter().copied().map(LaneSet::up_to).collect();
                let vote = pen.sign(FastVote {
                    phase,
                    height: at.last.header.height + 1,
                    sequence: u64::MAX,
                    positions,
                });
                Message::FastVote(Arc::new(Signed { signer: dice.below(pen.size + 1) as u16, ..vote }))
            }
            3 => Message::Batch(pen.batch(tips[me], &[])),
            4 => Message::Status(Arc::new(Status { epoch: pen.epoch, height, view, tips })),
            5 => Message::Suspicion(Arc::new(pen.sign(Suspicion { view }))),
            6 => Message::Prepare(Arc::new((pen.sign(Prepare { view, height }), None))),
            7 => Message::Commit(Arc::new(pen.sign(Commit { view, height, block: Hash::ZERO }))),
            _ => {
                let change = pen.sign(ViewChange { view });
                Message::NewView(Arc::new(Quorum {
                    statement: change.statement,
                    epoch: pen.epoch,
                    signatures: vec![(change.signer, change.signature); pen.size],
                }))
            }
        }
    }
}
