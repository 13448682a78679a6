//! The way of a packet: past an adversary, the checker and the network's faults.

use super::{Event, Run};
use crate::Kind;
use crate::adversary::{Adversary, Outgoing, Standpoint};
use crate::cluster::Packet;
use crate::dice::has;
use crate::kind::describe;

impl Run {
    pub(super) fn deliver(&mut self, from: usize, to: usize, packet: Packet) {
        let mut is_let_in = true;
        self.act_as_adversary(to, |adversary, at| is_let_in = adversary.hear(from, &packet, at));
        if is_let_in {
            self.trace(|_| match &packet {
                Packet::Message(message) => format!("{from} -> {to} {}", describe(message)),
                Packet::Fetch(request) => format!("{from} -> {to} fetch {request:?}"),
            });
            self.cluster.deliver(from, to, packet);
            self.wake(to, self.cluster.time_ms);
        }
    }

    /// Does nothing unless the node is a liar, and running.
    pub(super) fn act_as_adversary(&mut self, node: usize, act: impl FnOnce(&mut Adversary, &Standpoint)) {
        let (Some(adversary), Some(process)) =
            (&mut self.seats[node].adversary, &self.cluster.hosts[node].process)
        else {
            return;
        };
        let consensus = process.replica.consensus();
        let at = Standpoint { last: process.replica.last(), cut: consensus.cut(), view: consensus.view() };
        adversary.keep_up(&at);
        act(adversary, &at);
        for Outgoing { to, message, after_ms } in adversary.take_outgoing() {
            match self.cluster.vet(node, message).map(Packet::Message) {
                Some(packet) if to == node => {
                    self.schedule(self.cluster.time_ms, Event::Deliver { from: node, to, packet })
                }
                Some(packet) => self.send(node, to, packet, after_ms),
                None => {}
            }
        }
    }

    pub(super) fn transmit(&mut self) {
        for (from, to, packet) in std::mem::take(&mut self.cluster.outbox) {
            let recipients: Vec<usize> = self.cluster.recipients(from, to).collect();
            let packet = match packet {
                Packet::Message(message) if self.seats[from].adversary.is_some() => {
                    self.act_as_adversary(from, |adversary, at| adversary.speak(&recipients, &message, at));
                    None
                }
                Packet::Message(message) => self.cluster.vet(from, message).map(Packet::Message),
                fetch => Some(fetch),
            };
            if let Some(packet) = packet {
                recipients.into_iter().for_each(|to| self.send(from, to, packet.clone(), 0));
            }
        }
    }

    fn send(&mut self, from: usize, to: usize, packet: Packet, after_ms: u64) {
        let is_hidden = |twin: usize, other: usize| {
            self.seats[twin].shown_to.is_some_and(|shown_to| !has(shown_to, other))
        };
        if is_hidden(from, to) || is_hidden(to, from) {
            return;
        }
        let kind = match &packet {
            Packet::Message(message) => Some(Kind::of(message)),
            Packet::Fetch(_) => None,
        };
        for delay_ms in self.network.delays(from, to, kind, &mut self.dice).into_iter().flatten() {
            self.schedule(
                self.cluster.time_ms + after_ms + delay_ms,
                Event::Deliver { from, to, packet: packet.clone() },
            );
        }
    }
}
