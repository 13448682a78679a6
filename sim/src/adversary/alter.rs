//! Lies that start from a true message.

use std::sync::Arc;

use paxledger_consensus::{
    Batch, FastVote, HelloReply, LaneSet, Message, Phase, Promise, Promised, Proposal,
};
use paxledger_ledger::{Tip, Transaction};

use super::{Adversary, Standpoint, Trick};

impl Adversary {
    pub(super) fn some_loot(&mut self) -> Vec<Arc<Transaction>> {
        (0..self.dice.below(3)).map(|_| self.dice.pick(&self.loot)).collect()
    }

    pub(super) fn extend_fork(&mut self, parent: Tip) -> Arc<Batch> {
        let loot = self.some_loot();
        let fork = self.pen.batch(parent, &loot);
        self.fork_tip = Some(fork.tip());
        self.forks.insert(fork.tip(), fork.clone());
        fork
    }

    /// A rival for one of its replica's batches: the next on its fork, or the first of a new one.
    pub(super) fn fork_beside(&mut self, batch: &Batch) -> Option<Arc<Batch>> {
        let parent = batch.header().parent_tip();
        let forked = self.fork_tip.filter(|tip| tip.number == parent.number && self.dice.percent(70));
        self.sometimes(Trick::ForkLane, 80).then(|| self.extend_fork(forked.unwrap_or(parent)))
    }

    pub(super) fn alter(&mut self, to: usize, message: &Message, at: &Standpoint) -> Option<Message> {
        match message {
            Message::FastVote(vote) => self.alter_vote(to, &vote.statement),
            Message::Promise(promised) => self.alter_promise(promised, at).map(Message::Promise),
            Message::Proposal(proposal) => {
                let altered = self.alter_proposal(to, &proposal.statement, at)?;
                Some(Message::Proposal(Arc::new(self.pen.sign(altered))))
            }
            Message::Witness(reply) if self.plays(Trick::Replay) => {
                // It denies all that it knows, and shows the asker a genuine vote that may be long out of date.
                let mut answer = HelloReply {
                    asker: reply.statement.asker,
                    ..self.chain.hello_reply(0, reply.statement.start)
                };
                answer.verify = self.heard.iter().find_map(|message| match message {
                    Message::FastVote(vote)
                        if (vote.epoch, Some(vote.signer)) == (reply.epoch, answer.asker)
                            && vote.statement.phase == Phase::Verify =>
                    {
                        Some(vote.clone())
                    }
                    _ => None,
                });
                Some(Message::Witness(Arc::new(self.pen.sign(answer))))
            }
            _ => None,
        }
    }

    fn alter_vote(&mut self, to: usize, vote: &FastVote) -> Option<Message> {
        let FastVote { mut phase, mut height, sequence, mut positions } = vote.clone();
        if let Some(fork) = self.fork_tip.filter(|_| self.plays(Trick::ForkLane) && !self.favours(to)) {
            positions[self.pen.seat] = LaneSet::up_to(fork);
        }
        // For one peer alone: each that finds its fork owed will suspect, and f+1 would end the view.
        if let Some((_, batch)) = self.split.first().filter(|(peer, _)| *peer == to) {
            positions[self.pen.seat] = LaneSet::up_to(batch.tip());
        }
        if self.sometimes(Trick::AlterVotes, 70) {
            let lane = &mut positions[self.dice.below(self.pen.size)];
            match self.dice.below(6) {
                0 => lane.except.insert(lane.tip.number, self.dice.below(3)),
                1 => (0..4)
                    .filter(|index| *index != to % 4)
                    .for_each(|index| lane.except.insert(lane.tip.number, index)),
                2 => height += 1,
                3 => phase = Phase::P2b,
                _ => {}
            }
            // It votes for both of two rivals, and for batches that its replica has not followed.
            if self.dice.percent(50) {
                let own = positions[self.pen.seat].tip;
                positions = self.heard_tips.iter().copied().map(LaneSet::up_to).collect();
                positions[self.pen.seat].tip = own;
            }
        }
        let altered = FastVote { phase, height, sequence, positions };
        (altered != *vote).then(|| Message::FastVote(Arc::new(self.pen.sign(altered))))
    }

    fn alter_promise(&mut self, promised: &Promised, at: &Standpoint) -> Option<Arc<Promised>> {
        let (mut promise, mut proof) = (promised.promise.statement.clone(), promised.proof.clone());
        if self.plays(Trick::HideLocks) {
            match &mut promise.lock {
                Some(lock) if self.dice.percent(30) => lock.recipe.time_ms += 1,
                lock => *lock = None,
            }
        }
        if self.sometimes(Trick::FalseClaims, 90) {
            match self.dice.below(6) {
                0 | 1 => (promise.claim, proof) = (nothing_past(&at.cut), self.pen.empty_proof()),
                2 => promise.claim = self.heard_tips.iter().copied().map(LaneSet::up_to).collect(),
                3 => promise.claim.iter_mut().for_each(|lane| *lane = LaneSet::up_to(lane.tip)),
                4 => {
                    promise.claim[self.pen.seat] =
                        LaneSet::up_to(self.extend_fork(at.cut[self.pen.seat]).tip())
                }
                _ => promise.clock_ms = self.dice.pick(&[0, u64::MAX]),
            }
        }
        (promise != promised.promise.statement).then(|| self.pen.promised(promise, proof))
    }

    fn alter_proposal(&mut self, to: usize, proposal: &Proposal, at: &Standpoint) -> Option<Proposal> {
        let mut altered = proposal.clone();
        let own = altered.promises.iter().position(|promise| usize::from(promise.signer) == self.pen.seat);
        let mut replace_own = |change: &dyn Fn(&mut Promise)| {
            let promise = &mut altered.promises[own?];
            change(&mut promise.statement);
            *promise = self.pen.sign(promise.statement.clone());
            Some(())
        };
        if self.plays(Trick::HideLocks) {
            replace_own(&|promise| promise.lock = None);
        }
        if self.plays(Trick::FalseClaims) {
            match proposal.height % 3 {
                0 => replace_own(&|promise| {
                    promise.claim = proposal.cut.iter().copied().map(LaneSet::up_to).collect()
                }),
                _ => replace_own(&|promise| promise.claim = nothing_past(&at.cut)),
            };
        }
        if self.plays(Trick::TwoProposals) && !self.favours(to) {
            // A block that is just as valid: no more than the claims, at another time.
            replace_own(&|promise| promise.clock_ms = 0);
            let highest_claim =
                |lane: usize| altered.promises.iter().map(|promise| promise.statement.claim[lane].tip).max();
            altered.cut = (0..self.pen.size).filter_map(highest_claim).collect();
        }
        if self.plays(Trick::ShortProposals) && proposal.height.is_multiple_of(2) {
            altered.cut[self.victim] = at.cut[self.victim];
        }
        (altered != *proposal).then_some(altered)
    }
}

fn nothing_past(cut: &[Tip]) -> Vec<LaneSet> {
    cut.iter().copied().map(LaneSet::up_to).collect()
}
