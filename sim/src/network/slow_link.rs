//! One node's link with a finite rate, which all that comes to it shares.
//!
//! A run has few transactions, so only they count, and each stands for many. Votes take no time but wait their turn.

use std::collections::VecDeque;
use std::fmt;

use paxledger_consensus::{Batch, Message, Request};
use paxledger_ledger::CertifiedBlock;

use crate::dice::Dice;

const STEPS_PER_TIMEOUT: u64 = 20;
/// What a batch or a block takes beside its transactions.
const HEADER_BYTES: u64 = 32;

pub fn batch_bytes(batch: &Batch) -> u64 {
    HEADER_BYTES + batch.transactions().iter().map(|transaction| transaction.size() as u64).sum::<u64>()
}

pub fn block_bytes(certified: &CertifiedBlock) -> u64 {
    HEADER_BYTES + certified.block.entries.iter().map(|entry| entry.transaction.size() as u64).sum::<u64>()
}

pub fn bytes_of(message: &Message) -> u64 {
    match message {
        Message::Batch(batch) => batch_bytes(batch),
        Message::Batches(batches) => batches.iter().map(|batch| batch_bytes(batch)).sum(),
        Message::Blocks(blocks) => blocks.iter().map(|block| block_bytes(block)).sum(),
        _ => 0,
    }
}

/// One peer's messages in their order, or its answer to one fetch.
#[derive(Clone)]
struct Stream {
    from: usize,
    request: Option<Request>,
    /// A faulty peer's answer that comes a byte at a time, and never ends.
    trickles: bool,
    /// Each with when it joined the queue.
    messages: VecDeque<(Message, u64)>,
    /// Of the first message.
    carried: u64,
}

/// What one step has brought on one stream.
pub struct Carried {
    pub from: usize,
    pub request: Option<Request>,
    pub new_bytes: u64,
    /// Of the message that is first in the stream.
    pub bytes: u64,
    pub arrived: Vec<Message>,
}

#[derive(Clone)]
pub struct SlowLink {
    /// Its remainder by the number of nodes is the node.
    roll: usize,
    /// Whether the node is cut off until the network heals, so that it has much to catch up on.
    pub is_down: bool,
    pub bytes_per_step: u64,
    step_ms: u64,
    /// A message that has waited longer is dropped, as by the real network.
    longest_queueing_ms: u64,
    pub next_step_ms: Option<u64>,
    streams: Vec<Stream>,
}

impl fmt::Debug for SlowLink {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { roll, is_down, bytes_per_step, step_ms, .. } = self;
        write!(out, "node {roll} mod N, down: {is_down}, {bytes_per_step} bytes in {step_ms} ms")
    }
}

impl SlowLink {
    pub fn draw(timeout_ms: u64, dice: &mut Dice) -> Self {
        Self {
            roll: dice.below(1 << 16),
            is_down: dice.percent(60),
            bytes_per_step: dice.pick(&[1_000, 2_000, 8_000]) / STEPS_PER_TIMEOUT,
            step_ms: timeout_ms / STEPS_PER_TIMEOUT,
            longest_queueing_ms: 5 * timeout_ms / 2,
            next_step_ms: None,
            streams: Vec::new(),
        }
    }

    pub fn node(&self, nodes: usize) -> usize {
        self.roll % nodes
    }

    pub fn carries(&self, from: usize, request: Option<Request>) -> bool {
        self.streams.iter().any(|stream| (stream.from, stream.request) == (from, request))
    }

    pub fn push(
        &mut self,
        (from, request): (usize, Option<Request>),
        message: Message,
        trickles: bool,
        now_ms: u64,
    ) {
        match self.streams.iter_mut().find(|stream| (stream.from, stream.request) == (from, request)) {
            None => {
                let messages = VecDeque::from([(message, now_ms)]);
                self.streams.push(Stream { from, request, trickles, messages, carried: 0 });
            }
            Some(stream) if request.is_none() => stream.messages.push_back((message, now_ms)),
            Some(_) => {}
        }
    }

    pub fn keep_answers(&mut self, is_wanted: impl Fn(usize, &Request) -> bool) {
        self.streams.retain(|stream| stream.request.is_none_or(|request| is_wanted(stream.from, &request)));
    }

    /// The time of the next step, if one is needed and none is planned.
    pub fn plan_step(&mut self, now_ms: u64) -> Option<u64> {
        (self.next_step_ms.is_none() && !self.streams.is_empty())
            .then(|| *self.next_step_ms.insert(now_ms + self.step_ms))
    }

    /// The streams share the step's bytes equally.
    pub fn step(&mut self, now_ms: u64) -> Vec<Carried> {
        self.next_step_ms = None;
        let sharers = self.streams.iter().filter(|stream| !stream.trickles).count().max(1);
        let share = self.bytes_per_step.div_ceil(sharers as u64);
        let oldest_ms = now_ms.saturating_sub(self.longest_queueing_ms);
        let carried = self.streams.iter_mut().map(|stream| stream.carry(share, oldest_ms)).collect();
        self.streams.retain(|stream| !stream.messages.is_empty());
        carried
    }
}

impl Stream {
    fn carry(&mut self, share: u64, oldest_ms: u64) -> Carried {
        let (mut room, mut arrived) = (if self.trickles { 1 } else { share }, Vec::new());
        let (offered, mut bytes) = (room, 0);
        while let Some((message, queued_ms)) = self.messages.pop_front() {
            if self.request.is_none() && self.carried == 0 && queued_ms < oldest_ms {
                continue;
            }
            let left = if self.trickles { u64::MAX } else { bytes_of(&message) - self.carried };
            bytes = self.carried + left.min(room);
            if left > room {
                (self.carried, room) = (bytes, 0);
                self.messages.push_front((message, queued_ms));
                break;
            }
            (self.carried, room) = (0, room - left);
            arrived.push(message);
        }
        Carried { from: self.from, request: self.request, new_bytes: offered - room, bytes, arrived }
    }
}
