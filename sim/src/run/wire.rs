//! The way of a packet: past an adversary, the checker and the network's faults.

mod fetches;

use paxledger_consensus::Message;

use super::{Event, Run};
use crate::Kind;
use crate::adversary::{Adversary, Outgoing, Standpoint};
use crate::cluster::{Packet, To};
use crate::dice::has;
use crate::kind::describe;

impl Run {
    pub(super) fn deliver(&mut self, from: usize, to: usize, packet: Packet) {
        let arrived = match packet {
            Packet::Message(message) => self.pass_link(from, to, message).map(Packet::Message),
            fetch => Some(fetch),
        };
        arrived.into_iter().for_each(|packet| self.hand_over(from, to, packet));
    }

    fn hand_over(&mut self, from: usize, to: usize, packet: Packet) {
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

    /// Runs after every event.
    pub(super) fn transmit(&mut self) {
        self.drive_slow_link();
        for (from, to, packet) in std::mem::take(&mut self.cluster.outbox) {
            let mut recipients: Vec<usize> = self.cluster.recipients(from, to).collect();
            match (&packet, to) {
                (Packet::Message(message), To::All) => self.spare_laggards(from, message, &mut recipients),
                (Packet::Fetch(request), _) => recipients.retain(|to| self.start_fetch(from, *to, *request)),
                _ => {}
            }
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

    fn spare_laggards(&mut self, from: usize, message: &Message, recipients: &mut Vec<usize>) {
        let hosts = &self.cluster.hosts;
        let Some(sender) = hosts[from].process.as_ref().map(|process| &process.replica) else { return };
        for spared in sender.consensus().peers_to_spare(message) {
            recipients.retain(|to| hosts[*to].key != spared);
        }
        if let Some(node) = self.slow_node().filter(|node| recipients.contains(node))
            && let Some(height) = hosts[node].reported_height()
            && self.is_healed
            && hosts[from].is_correct
        {
            let peer = (from, sender.consensus().epoch(), sender.last().header.height);
            let time = (self.cluster.time_ms, sender.consensus().validators().parameters.view_timeout_ms);
            self.network.toll.check_spared(peer, height, message, time);
        }
    }

    fn send(&mut self, from: usize, to: usize, packet: Packet, after_ms: u64) {
        let is_hidden = |twin: usize, other: usize| {
            self.seats[twin].shown_to.is_some_and(|shown_to| !has(shown_to, other))
        };
        let is_down = self.network.slow_link.as_ref().is_some_and(|link| link.is_down)
            && self.slow_node().is_some_and(|node| node == from || node == to);
        if is_down || is_hidden(from, to) || is_hidden(to, from) {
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
