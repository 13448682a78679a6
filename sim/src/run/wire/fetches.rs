//! What the real node does around a fetch: it tells the replica how the answer arrives, and breaks off what
//! is not wanted. Only behind a slow link does an answer take time.

use paxledger_consensus::{Message, Request};

use crate::cluster::Packet;
use crate::network::{Carried, bytes_of};
use crate::run::{Event, Run};

impl Run {
    /// The node behind the slow link, if there is one and it is correct.
    pub(super) fn slow_node(&self) -> Option<usize> {
        let node = self.network.slow_link.as_ref()?.node(self.seats.len());
        self.cluster.hosts[node].is_correct.then_some(node)
    }

    fn tell_progress(
        &mut self,
        (asker, peer): (usize, usize),
        request: &Request,
        bytes: u64,
        has_ended: bool,
    ) {
        let (key, host) = (self.cluster.hosts[peer].key, &mut self.cluster.hosts[asker]);
        let now = host.now(self.cluster.time_ms);
        if let Some(process) = &mut host.process {
            process.replica.on_fetch_progress(&key, request, bytes, has_ended, now);
        }
    }

    fn break_off_unwanted(&mut self) {
        let (hosts, slow_node) = (&self.cluster.hosts, self.slow_node());
        let awaits = |asker: usize, peer: usize, request: &Request| {
            let process = hosts[asker].process.as_ref();
            process.is_some_and(|process| process.replica.consensus().awaits_fetch(&hosts[peer].key, request))
        };
        self.network.fetches.retain(|(asker, peer, request)| awaits(*asker, *peer, request));
        if let (Some(link), Some(asker)) = (&mut self.network.slow_link, slow_node) {
            link.keep_answers(|peer, request| awaits(asker, peer, request));
        }
    }

    /// False if the answer to the same is arriving. One that has not begun to may be lost, and is asked for again.
    pub(super) fn start_fetch(&mut self, asker: usize, peer: usize, request: Request) -> bool {
        self.break_off_unwanted();
        let link = self.network.slow_link.as_ref().filter(|_| self.slow_node() == Some(asker));
        if link.is_some_and(|link| link.carries(peer, Some(request))) {
            return false;
        }
        if !self.network.fetches.contains(&(asker, peer, request)) {
            self.network.fetches.push((asker, peer, request));
        }
        self.tell_progress((asker, peer), &request, 0, false);
        true
    }

    /// The open fetch that `message` answers.
    fn take_fetch(&mut self, asker: usize, peer: usize, message: &Message) -> Option<Request> {
        let answers = |request: &Request| match (request, message) {
            (Request::Batches(request), Message::Batches(batches)) => {
                // One that reaches lower answers an earlier request, whose stream the node has closed.
                batches.first().is_none_or(|first| first.tip() == request.tip)
                    && batches.iter().skip(1).all(|batch| batch.tip().number > request.above)
            }
            (Request::Blocks { from }, Message::Blocks(blocks)) => {
                blocks.first().is_none_or(|first| first.block.header.height == *from)
            }
            _ => false,
        };
        let fetches = &mut self.network.fetches;
        let place = fetches.iter().position(|open| (open.0, open.1) == (asker, peer) && answers(&open.2))?;
        Some(fetches.remove(place).2)
    }

    /// Hands a message back, unless it has to cross the slow link first.
    pub(super) fn pass_link(&mut self, from: usize, to: usize, message: Message) -> Option<Message> {
        let is_answer = matches!(message, Message::Batches(_) | Message::Blocks(_));
        let request = if is_answer { self.take_fetch(to, from, &message) } else { None };
        let is_slow = self.slow_node() == Some(to);
        let (is_correct, now_ms) = (self.cluster.hosts[from].is_correct, self.cluster.time_ms);
        let is_first_liar = self.seats.iter().position(|seat| seat.adversary.is_some()) == Some(from);
        let network = &mut self.network;
        match network.slow_link.as_mut().filter(|_| is_slow) {
            // Its stream has been closed.
            Some(_) if is_answer && is_correct && request.is_none() => None,
            Some(link) if bytes_of(&message) > 0 || link.carries(from, request) => {
                if is_correct {
                    network.toll.note_answer(&message);
                }
                link.push((from, request), message, is_first_liar && request.is_some(), now_ms);
                None
            }
            _ => {
                if let Some(request) = request {
                    self.tell_progress((to, from), &request, bytes_of(&message), true);
                }
                Some(message)
            }
        }
    }

    pub(super) fn drive_slow_link(&mut self) {
        let (Some(node), now_ms) = (self.slow_node(), self.cluster.time_ms) else { return };
        if self.network.slow_link.as_ref().is_some_and(|link| link.next_step_ms == Some(now_ms)) {
            self.break_off_unwanted();
            let Some(link) = &mut self.network.slow_link else { return };
            let bytes_per_step = link.bytes_per_step;
            for Carried { from, request, new_bytes, bytes, arrived } in link.step(now_ms) {
                if let Some(request) = request {
                    if self.is_healed && self.cluster.hosts[from].is_correct {
                        self.network.toll.charge(new_bytes, bytes_per_step);
                    }
                    self.trace(|_| format!("{from} -> {node} {bytes} bytes for {request:?}"));
                    self.tell_progress((node, from), &request, bytes, !arrived.is_empty());
                }
                arrived.into_iter().for_each(|message| self.hand_over(from, node, Packet::Message(message)));
            }
        }
        if let Some(at_ms) = self.network.slow_link.as_mut().and_then(|link| link.plan_step(now_ms)) {
            // A wake-up that the node has not asked for does nothing but end in `transmit`.
            self.schedule(at_ms, Event::Wake(node));
        }
    }
}
