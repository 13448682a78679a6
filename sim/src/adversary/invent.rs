//! Messages that the adversary's replica would never send.

use std::sync::Arc;

use paxledger_consensus::limits::BATCH_CHARGE_BYTES;
use paxledger_consensus::{
    BlockVote, FastVote, LaneSet, Message, Phase, Prepare, Status, Suspicion, ViewChange,
};
use paxledger_crypto::Hash;
use paxledger_ledger::{Commit, Quorum, Signed, Tip};

use super::{Adversary, Outgoing, Standpoint, Trick};

/// More than a node may hold of one lane, when N is 4 and a window holds one batch.
const FLOOD_BATCHES: u64 = 1_000;

impl Adversary {
    /// Tells a voter that its block has this validator's VERIFY and P2B, whichever block that is.
    pub(super) fn echo(&mut self, voter: usize, vote: BlockVote) {
        // Once, or two liars would answer each other for ever.
        if self.echoed.contains(&(voter, vote)) {
            return;
        }
        self.echoed.push((voter, vote));
        let commit = Commit { view: vote.view, height: vote.height, block: vote.block };
        self.send(voter, Message::BlockVote(Arc::new(self.chain.sign(self.me, vote))));
        self.send(voter, Message::Commit(Arc::new(self.chain.sign(self.me, commit))));
    }

    /// A censor asks for the next block at once, for as long as its victim has a batch waiting.
    pub fn press_on(&mut self, at: &Standpoint) {
        let (own, victims) = (at.last.cut[self.me], at.last.cut[self.victim]);
        if self.is_censoring(at)
            && self.heard_tips[self.victim].number > victims.number
            && self.heard_tips[self.me].number <= own.number
        {
            let batch = self.chain.batch(self.me, own, &[]);
            self.note_batch(&batch);
            self.send_to_peers(&Message::Batch(batch.clone()));
            self.send(self.me, Message::Batch(batch));
        }
    }

    pub(super) fn invent(&mut self, at: &Standpoint) {
        let peer = (self.me + 1 + self.dice.below(self.nodes - 1)) % self.nodes;
        if !self.heard.is_empty() && self.sometimes(Trick::Replay, 60) {
            let old = self.dice.pick(&self.heard);
            self.send(peer, old);
        }
        if self.sometimes(Trick::ForkLane, 8) {
            let parent = self.dice.pick(&[
                at.last.cut[self.me],
                self.heard_tips[self.me],
                self.fork_tip.unwrap_or_default(),
            ]);
            let fork = self.extend_fork(parent);
            self.send(peer, Message::Batch(fork));
        }
        if self.chain.parameters().lane_window_bytes < 5_000 && self.sometimes(Trick::LongChain, 10) {
            self.send_long_chain(peer, at);
        }
        if !self.has_flooded
            && self.chain.parameters().lane_window_bytes < 3_000
            && self.sometimes(Trick::Flood, 2)
        {
            self.has_flooded = true;
            let number = at.last.cut[self.me].number + 1_000;
            let orphan =
                |n: u64| self.chain.batch(self.me, Tip { number, digest: Hash::tagged("flood", &n) }, &[]);
            self.send(peer, Message::Batches((0..FLOOD_BATCHES).map(orphan).collect()));
        }
        if self.sometimes(Trick::Nonsense, 50) {
            let nonsense = self.nonsense(at);
            self.send(peer, nonsense);
        }
    }

    fn send_long_chain(&mut self, peer: usize, at: &Standpoint) {
        let first = self.chain.batch(self.me, at.last.cut[self.me], &[]);
        let length =
            self.dice.within(2..=4 * self.chain.parameters().lane_window_bytes / BATCH_CHARGE_BYTES) as usize;
        let batches = std::iter::successors(Some(first.clone()), |last| {
            Some(self.chain.batch(self.me, last.tip(), &[]))
        });
        let mut newest_first: Vec<_> = batches.take(length).collect();
        newest_first.reverse();
        for height in 1..=2 {
            self.send(
                peer,
                self.chain.vote(
                    self.me,
                    Phase::Verify,
                    at.last.height + height,
                    self.chain.positions(&[&newest_first[0]]),
                ),
            );
        }
        self.send_to_peers(&Message::Batch(first));
        self.outgoing.push(Outgoing { to: peer, message: Message::Batches(newest_first), after_ms: 5 });
    }

    /// Numbers at their limits, tips that do not exist, and others' names on its own signatures.
    fn nonsense(&mut self, at: &Standpoint) -> Message {
        let (chain, me, dice) = (&self.chain, self.me, &mut self.dice);
        let mut near = |value: u64| {
            dice.pick(&[0, value, value + 1, value + 1, value + 2, value + 4, u64::MAX - 1, u64::MAX])
        };
        let (height, view) = (near(at.last.height), near(at.view));
        let tips: Vec<_> = at
            .last
            .cut
            .iter()
            .map(|cut| Tip { number: near(cut.number), digest: Hash::tagged("tip", &near(0)) })
            .collect();
        let mut positions: Vec<_> = tips.iter().copied().map(LaneSet::up_to).collect();
        positions[me].except.insert(near(at.last.cut[me].number), 1_000);
        let phase = dice.pick(&[Phase::Verify, Phase::P2b]);
        match dice.below(9) {
            0 => chain.vote(me, phase, height, positions),
            1 => chain.vote(me, phase, height, positions[1..].to_vec()),
            2 => {
                let positions = self.heard_tips.iter().copied().map(LaneSet::up_to).collect();
                let vote = chain
                    .sign(me, FastVote { phase, height: at.last.height + 1, sequence: u64::MAX, positions });
                Message::FastVote(Arc::new(Signed { signer: dice.below(chain.size + 1) as u16, ..vote }))
            }
            3 => Message::Batch(chain.batch(me, tips[me], &[])),
            4 => Message::Status(Arc::new(Status { height, view, tips })),
            5 => Message::Suspicion(Arc::new(chain.sign(me, Suspicion { view }))),
            6 => Message::Prepare(Arc::new((chain.sign(me, Prepare { view, height }), None))),
            7 => Message::Commit(Arc::new(chain.sign(me, Commit { view, height, block: Hash::ZERO }))),
            _ => {
                let change = chain.sign(me, ViewChange { view });
                Message::NewView(Arc::new(Quorum {
                    statement: change.statement,
                    signatures: vec![(change.signer, change.signature); chain.size],
                }))
            }
        }
    }
}
