//! A Byzantine validator. A real replica keeps it in step with the chain; this stands between that
//! replica and the network, and signs whatever else it likes with the same key.

mod alter;
mod invent;

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_consensus::{Batch, BlockVote, Message, Request};
use paxledger_ledger::{Snapshot, Tip, Transaction, View};
use strum::VariantArray;

use crate::cluster::Packet;
use crate::dice::{Dice, has};
use crate::{Chain, Kind, Pen};

const REMEMBERED_MESSAGES: usize = 200;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray)]
enum Trick {
    ForkLane,
    /// Shows one peer a chain that runs far past the window, and the others its first batch alone.
    LongChain,
    /// Makes an anchor final at one peer, in a batch that it shows to no other.
    WhisperAnchors,
    WithholdBatches,
    AlterVotes,
    FalseClaims,
    HideLocks,
    TwoProposals,
    ShortProposals,
    VoteForEveryBlock,
    Replay,
    /// Keeps one kind of message from the peers that it does not favour.
    FallSilent,
    /// As leader, ignores one lane and seals each height before anything in it can be proven.
    Censor,
    /// As leader, shows each peer another fork of its lane, with an anchor, and cuts none of them.
    SplitLane,
    /// As leader, finishes each block just before the timeout.
    Stall,
    Flood,
    Nonsense,
}

/// Where the adversary's replica stands.
pub struct Standpoint<'a> {
    pub last: &'a Snapshot,
    /// Of this epoch's lanes.
    pub cut: Vec<Tip>,
    pub view: View,
}

pub struct Outgoing {
    /// A node, which may be the adversary's own replica.
    pub to: usize,
    pub message: Message,
    pub after_ms: u64,
}

pub struct Adversary {
    chain: Arc<Chain>,
    me: usize,
    /// For the last epoch in which it had a seat.
    pen: Pen,

    nodes: usize,
    dice: Dice,
    tricks: Vec<Trick>,
    /// The peers that are told the truth, as bits.
    favoured: u64,
    silent_about: Kind,
    /// A lane.
    victim: usize,
    /// The highest batch that it has heard of in each lane.
    heard_tips: Vec<Tip>,
    fork_tip: Option<Tip>,
    forks: BTreeMap<Tip, Arc<Batch>>,
    /// Each peer, with the batch that it alone is shown. The first gets a vote for it too.
    split: Vec<(usize, Arc<Batch>)>,
    heard: Vec<Message>,
    loot: Vec<Arc<Transaction>>,
    echoed: Vec<(usize, BlockVote)>,
    has_flooded: bool,
    whispers: u64,
    outgoing: Vec<Outgoing>,
}

impl Adversary {
    /// `loot` is signed transactions, which it puts in its batches before or after their senders send them.
    pub fn new(
        chain: Arc<Chain>,
        me: usize,
        nodes: usize,
        loot: Vec<Arc<Transaction>>,
        mut dice: Dice,
    ) -> Self {
        let chance = dice.pick(&[15, 30, 60]);
        let mixed = Trick::VARIANTS.iter().copied().filter(|trick| *trick != Trick::SplitLane);
        let mut tricks: Vec<_> = mixed.filter(|_| dice.percent(chance)).collect();
        // These two work only for a leader that otherwise keeps the chain going.
        match dice.within(0..=99) {
            0..=7 => tricks = vec![Trick::Censor],
            // Only the first leader is sure of a turn.
            8..=27 if me == 0 => tricks = vec![Trick::SplitLane],
            _ => tricks.retain(|trick| *trick != Trick::Censor),
        }
        Self {
            favoured: dice.group(),
            silent_about: dice.pick(&Kind::VARIANTS[..=Kind::Commit as usize]),
            victim: (me + 1 + dice.below(chain.size - 1)) % chain.size,
            heard_tips: vec![Tip::default(); chain.size],
            pen: chain.founder(me),

            fork_tip: None,
            forks: BTreeMap::new(),
            split: Vec::new(),
            heard: Vec::new(),
            echoed: Vec::new(),
            has_flooded: false,
            whispers: 0,
            outgoing: Vec::new(),
            chain,
            me,
            nodes,
            dice,
            tricks,
            loot,
        }
    }

    /// With each epoch its seat moves, and all lanes start afresh.
    pub fn keep_up(&mut self, at: &Standpoint) {
        if at.last.validators().epoch == self.pen.epoch {
            self.pen.height = at.last.header.height;
            return;
        }
        if let Some(pen) = Pen::after(at.last, &self.chain.nodes[self.me]) {
            self.victim = (pen.seat + 1 + self.dice.below(pen.size - 1)) % pen.size;
            self.heard_tips = vec![Tip::default(); pen.size];
            self.split.clear();
            (self.fork_tip, self.pen) = (None, pen);
        }
    }

    fn can_lie_about(&self, message: &Message, at: &Standpoint) -> bool {
        let epoch = at.last.validators().epoch;
        epoch == self.pen.epoch && message.epoch().is_none_or(|signed_in| signed_in == epoch)
    }

    pub fn tricks(&self) -> String {
        format!("{:?}, favours {:b}, victim {}", self.tricks, self.favoured & 0xfff, self.victim)
    }

    /// A block with a batch of its replica's would kill the forks of a split lane.
    pub fn takes_clients(&self) -> bool {
        !self.plays(Trick::SplitLane)
    }

    pub fn take_outgoing(&mut self) -> Vec<Outgoing> {
        std::mem::take(&mut self.outgoing)
    }

    fn plays(&self, trick: Trick) -> bool {
        self.tricks.contains(&trick)
    }

    fn sometimes(&mut self, trick: Trick, percent: u64) -> bool {
        self.plays(trick) && self.dice.percent(percent)
    }

    fn favours(&self, node: usize) -> bool {
        has(self.favoured, node)
    }

    fn leads(&self, at: &Standpoint) -> bool {
        let set = at.last.validators();
        (set.epoch, usize::from(set.leader(at.view))) == (self.pen.epoch, self.pen.seat)
    }

    fn is_censoring(&self, at: &Standpoint) -> bool {
        self.plays(Trick::Censor) && self.leads(at)
    }

    fn is_splitting(&self, at: &Standpoint) -> bool {
        self.plays(Trick::SplitLane) && self.leads(at)
    }

    fn send(&mut self, to: usize, message: Message) {
        self.outgoing.push(Outgoing { to, message, after_ms: 0 });
    }

    fn send_to_peers(&mut self, message: &Message) {
        (0..self.nodes)
            .filter(|node| *node != self.me)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|node| self.send(node, message.clone()));
    }

    /// Sees a packet on its way in. Returns whether its replica gets it.
    pub fn hear(&mut self, from: usize, packet: &Packet, at: &Standpoint) -> bool {
        let message = match packet {
            Packet::Fetch(Request::Batches(request)) if !self.sometimes(Trick::WithholdBatches, 80) => {
                let Some(fork) = self.forks.get(&request.tip) else { return true };
                self.send(from, Message::Batches(vec![fork.clone()]));
                return false;
            }
            Packet::Fetch(request) => {
                return matches!(request, Request::Blocks { .. }) && !self.plays(Trick::Censor);
            }
            Packet::Message(message) => message,
        };
        if self.plays(Trick::Replay) && Kind::of(message) != Kind::Status {
            match self.heard.len() {
                REMEMBERED_MESSAGES => self.heard[self.dice.below(REMEMBERED_MESSAGES)] = message.clone(),
                _ => self.heard.push(message.clone()),
            }
        }
        if !self.can_lie_about(message, at) {
            return true;
        }
        match message {
            Message::Batch(batch) => self.note_batch(batch),
            Message::Batches(batches) => batches.iter().for_each(|batch| self.note_batch(batch)),
            Message::BlockVote(vote) if self.plays(Trick::VoteForEveryBlock) && from != self.me => {
                self.echo(from, vote.statement)
            }
            _ => {}
        }
        let lane = match message {
            Message::Batch(batch) => Some(batch.lane()),
            Message::Batches(batches) => batches.first().map(|batch| batch.lane()),
            _ => None,
        };
        // Its replica would put whatever it follows in the next cut.
        let is_censored = self.is_censoring(at) && lane == Some(self.victim);
        let is_split = self.is_splitting(at) && lane == Some(self.pen.seat);
        !is_censored && !is_split
    }

    fn note_batch(&mut self, batch: &Batch) {
        self.heard_tips[batch.lane()] = self.heard_tips[batch.lane()].max(batch.tip());
    }

    /// Decides what each of `recipients` gets in place of a message that its replica has sent.
    pub fn speak(&mut self, recipients: &[usize], message: &Message, at: &Standpoint) {
        let kind = Kind::of(message);
        if !self.can_lie_about(message, at) {
            recipients.iter().for_each(|to| self.send(*to, message.clone()));
            // Out of office, it goes on signing for the set that it was in.
            if kind == Kind::Status {
                self.haunt(at);
            }
            return;
        }
        let victim = at.last.validators().members()[self.victim].key;
        let fork = match message {
            Message::Batch(batch) => {
                self.note_batch(batch);
                self.fork_beside(batch)
            }
            _ => None,
        };
        let stall_ms = at.last.validators().parameters.view_timeout_ms * 7 / 10;
        let after_ms = if kind == Kind::Proposal && self.plays(Trick::Stall) { stall_ms } else { 0 };
        for &to in recipients {
            let is_kept_back = if self.is_censoring(at) {
                self.chain.nodes.get(to).is_some_and(|node| node.public_key() == victim)
                    || matches!(kind, Kind::Verify | Kind::P2b)
            } else {
                let withholds = self.plays(Trick::WithholdBatches) && kind == Kind::Batch;
                !self.favours(to)
                    && (withholds || (self.plays(Trick::FallSilent) && kind == self.silent_about))
            };
            if is_kept_back {
                continue;
            }
            let altered = match fork.clone() {
                Some(fork) if !self.favours(to) => Some(Message::Batch(fork)),
                _ => self.alter(to, message, at),
            };
            // The true one follows now and then, to see whether it is taken as well.
            if altered.is_some() && self.dice.percent(30) {
                self.outgoing.push(Outgoing {
                    to,
                    message: message.clone(),
                    after_ms: after_ms + self.dice.within(1..=30),
                });
            }
            self.outgoing.push(Outgoing {
                to,
                message: altered.unwrap_or_else(|| message.clone()),
                after_ms,
            });
        }
        // Its replica sends a status on every tick, which serves as the adversary's clock.
        if kind == Kind::Status {
            self.invent(at);
        }
    }
}
