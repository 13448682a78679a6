//! The thread that serves blocks and snapshots. Peers take turns, and each has a short queue of its own.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Bound;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};
use paxledger_consensus::Message;
use paxledger_crypto::PublicKey;
use paxledger_ledger::{CertifiedBlock, Height, StateBytes, encode};
use paxledger_p2p::{Command, Commands, Responder};
use paxledger_store::with_cold_timeout;

use super::compact::CompactRequest;
use super::throttle::{Sent, Throttle};
use super::wire::{Answer, Offer, Question};
use crate::limits::{
    COLD_ANSWER_TIMEOUT, MAX_OFFER_AGE, MAX_WAITING_FETCHES, OFFER_IDLE_TIME, SNAPSHOT_CHUNK_BYTES,
    THROTTLE_WARNING_INTERVAL,
};
use crate::view::ChainView;

pub enum Wanted {
    /// The blocks from this height up, which a peer's consensus fetches to catch up.
    BlocksFrom(Height),
    CompactBlocks(CompactRequest),
    Answer(u64, Question),
}

#[derive(Default)]
struct Queues {
    waiting: BTreeMap<PublicKey, VecDeque<(Wanted, Responder)>>,
    /// Those whose link has gone down since their last turn.
    relinked: BTreeSet<PublicKey>,
    last_served: Option<PublicKey>,
    is_closed: bool,
}

#[derive(Default)]
pub struct Server {
    queues: Mutex<Queues>,
    has_work: Condvar,
}

impl Server {
    /// Answers what is queued, until the server is closed.
    pub fn run(self: Arc<Self>, chain: Arc<ChainView>, network: &Commands) {
        Worker { server: self, chain, peers: BTreeMap::new(), offered: None }.run(network);
    }

    pub fn close(&self) {
        self.queues.lock().is_closed = true;
        self.has_work.notify_one();
    }

    pub fn enqueue(&self, from: PublicKey, wanted: Wanted, responder: Responder) {
        let mut queues = self.queues.lock();
        let queue = queues.waiting.entry(from).or_default();
        // The newest question is the one that a peer on its way up the chain still needs.
        if queue.len() == MAX_WAITING_FETCHES {
            queue.pop_front();
        }
        queue.push_back((wanted, responder));
        self.has_work.notify_one();
    }

    /// Call it when a link goes down: the peer may come back with an empty folder, and rightly ask for the same again.
    pub fn forget_what_was_sent(&self, peer: &PublicKey) {
        self.queues.lock().relinked.insert(*peer);
    }

    fn next_turn(&self) -> Option<(PublicKey, Wanted, Responder)> {
        let mut queues = self.queues.lock();
        if queues.waiting.is_empty() && !queues.is_closed {
            self.has_work.wait_for(&mut queues, OFFER_IDLE_TIME);
        }
        let later = (queues.last_served.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        let peer = *queues.waiting.range(later).chain(&queues.waiting).next()?.0;
        queues.last_served = Some(peer);
        let mut queue = queues.waiting.remove(&peer)?;
        let (wanted, responder) = queue.pop_front()?;
        if !queue.is_empty() {
            queues.waiting.insert(peer, queue);
        }
        Some((peer, wanted, responder))
    }
}

#[derive(Default)]
struct Served {
    blocks: Sent,
    chunks: Sent,
    throttle: Throttle,
    warned_at: Option<Instant>,
}

/// One snapshot serves all peers, so that asking for more of them costs no memory.
struct Offered {
    offer: Offer,
    state: StateBytes,
    made_at: Instant,
    read_at: Instant,
}

struct Worker {
    server: Arc<Server>,
    chain: Arc<ChainView>,
    peers: BTreeMap<PublicKey, Served>,
    offered: Option<Offered>,
}

impl Worker {
    fn run(&mut self, network: &Commands) {
        while !self.server.queues.lock().is_closed {
            let turn = self.server.next_turn();
            self.offered.take_if(|offered| {
                offered.read_at.elapsed() > OFFER_IDLE_TIME || offered.made_at.elapsed() > MAX_OFFER_AGE
            });
            let Some((peer, wanted, responder)) = turn else { continue };
            if self.server.queues.lock().relinked.remove(&peer) {
                let served = self.peers.entry(peer).or_default();
                (served.blocks, served.chunks) = Default::default();
            }
            let answer = match wanted {
                Wanted::BlocksFrom(first) => {
                    self.blocks(peer, first..=Height::MAX).map(|blocks| encode(&Message::Blocks(blocks)))
                }
                Wanted::CompactBlocks(request) => {
                    self.blocks(peer, request.from..=Height::MAX).map(|blocks| request.answer(&blocks))
                }
                Wanted::Answer(number, question) => {
                    Some(self.answer(peer, question).unwrap_or(Answer::Unavailable).encode(number))
                }
            };
            if let Some(answer) = answer {
                network.offer(Command::Answer(responder, answer));
            }
        }
    }

    fn answer(&mut self, peer: PublicKey, question: Question) -> Option<Answer> {
        let height = self.chain.height();
        match question {
            Question::Offer if height > 0 => self.offer().map(|offer| Answer::Offer(Box::new(offer))),
            Question::Height | Question::Offer => Some(Answer::Height(height)),
            Question::Chunk { height, place } => self.chunk(peer, height, place).map(Answer::Chunk),
            Question::BlocksDown { newest, oldest } => {
                self.blocks(peer, (oldest..=newest).rev()).map(Answer::Blocks)
            }
            Question::Retained { from } => {
                let archive = &self.chain.archive;
                let is_lacking = from > height || archive.missing().contains(from);
                (!is_lacking).then(|| Answer::Height(from.max(archive.oldest_height())))
            }
            Question::Handovers => self.chain.handovers(height).ok().map(Answer::Handovers),
        }
    }

    /// `None` if the peer is throttled, or this node lacks the first.
    fn blocks(
        &mut self,
        peer: PublicKey,
        heights: impl Iterator<Item = Height> + Clone,
    ) -> Option<Vec<Arc<CertifiedBlock>>> {
        let first = heights.clone().next()?;
        let served = self.peers.entry(peer).or_default();
        if !served.throttle.allows(&served.blocks, first) {
            return self.refuse(peer);
        }
        let blocks = with_cold_timeout(COLD_ANSWER_TIMEOUT, || self.chain.blocks_for_peer(heights));
        let last = blocks.last()?.block.header.height;
        served.throttle.note(&mut served.blocks, first.min(last)..=first.max(last));
        Some(blocks)
    }

    fn offer(&mut self) -> Option<Offer> {
        if self.offered.is_none() {
            let last = self.chain.last();
            let (header, certificate) = self.chain.header(last.header.height).ok()??;
            let handovers = self.chain.handovers(header.height).ok()?;
            let (state, now) = (StateBytes::of(last.state), Instant::now());
            let offer = Offer { header, certificate, handovers, state_bytes: state.size() };
            self.offered = Some(Offered { offer, state, made_at: now, read_at: now });
            self.peers.values_mut().for_each(|served| served.chunks = Sent::default());
        }
        let offered = self.offered.as_mut()?;
        offered.read_at = Instant::now();
        Some(offered.offer.clone())
    }

    fn chunk(&mut self, peer: PublicKey, height: Height, place: u32) -> Option<Vec<u8>> {
        let served = self.peers.entry(peer).or_default();
        if !served.throttle.allows(&served.chunks, place.into()) {
            return self.refuse(peer);
        }
        let offered = self.offered.as_mut().filter(|offered| offered.offer.header.height == height)?;
        let offset = u64::from(place) * SNAPSHOT_CHUNK_BYTES as u64;
        let chunk =
            (offset < offered.state.size()).then(|| offered.state.read(offset, SNAPSHOT_CHUNK_BYTES))?;
        offered.read_at = Instant::now();
        served.throttle.note(&mut served.chunks, place.into()..=place.into());
        Some(chunk)
    }

    fn refuse<T>(&mut self, peer: PublicKey) -> Option<T> {
        let warned_at = &mut self.peers.entry(peer).or_default().warned_at;
        if warned_at.is_none_or(|at| at.elapsed() > THROTTLE_WARNING_INTERVAL) {
            *warned_at = Some(Instant::now());
            let name =
                self.chain.recent().last().state.registry().member(&peer).map(|member| member.name.clone());
            tracing::warn!(peer = ?name.unwrap_or_default(), "throttled a peer that asks for the same blocks or state again and again");
        }
        None
    }
}
