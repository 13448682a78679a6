//! Sending. Gossipsub counts its queues in messages, so the bytes in them are kept track of here:
//! a mark follows them, and the peer echoes it once it has read that far.

use libp2p::gossipsub::{self, IdentTopic};
use paxledger_crypto::PublicKey;
use tokio::time::Instant;

use super::Network;
use crate::clocks;
use crate::envelope::{Envelope, Mark};
use crate::limits::{BYTES_BETWEEN_MARKS, CLOCK_COMPLAINT_INTERVAL, MAX_UNREAD_BYTES};
use crate::swarm::{consensus_topic, inbox_topic};

/// Bytes sent to one peer, counted from this node's start, so that a late echo frees nothing new.
#[derive(Default)]
pub(super) struct Flow {
    sent: u64,
    marked: u64,
    read: u64,
}

impl Flow {
    fn has_room(&self) -> bool {
        self.sent - self.read < MAX_UNREAD_BYTES
    }

    /// The queue has gone with the connection.
    pub fn reset(&mut self) {
        (self.marked, self.read) = (self.sent, self.sent);
    }
}

fn encode(envelope: &Envelope) -> Vec<u8> {
    borsh::to_vec(envelope).expect("Borsh writes to memory without fail")
}

impl Network {
    pub(super) fn broadcast(&mut self, envelope: &Envelope) {
        let bytes = encode(envelope);
        let length = bytes.len();
        let (open, full): (Vec<_>, Vec<_>) =
            self.links.values().filter(|link| link.is_up).partition(|link| link.flow.has_room());
        let (open, is_for_all): (Vec<_>, _) =
            (open.iter().map(|link| link.peer.key).collect(), full.is_empty());
        if is_for_all {
            self.publish_bytes(consensus_topic(), bytes);
        } else {
            open.iter().for_each(|to| self.publish_bytes(inbox_topic(to), bytes.clone()));
        }
        open.iter().for_each(|to| self.count_sent(to, length));
    }

    pub(super) fn send(&mut self, to: &PublicKey, envelope: &Envelope) {
        if self.links.get(to).is_some_and(|link| link.is_up && link.flow.has_room()) {
            let bytes = encode(envelope);
            let length = bytes.len();
            self.publish_bytes(inbox_topic(to), bytes);
            self.count_sent(to, length);
        }
    }

    /// For the network's own few and small envelopes, which go out however full a queue is.
    pub(super) fn publish(&mut self, topic: IdentTopic, envelope: &Envelope) {
        self.publish_bytes(topic, encode(envelope));
    }

    /// Having no peers, or full queues, is an error to gossipsub and a lost message to us.
    fn publish_bytes(&mut self, topic: IdentTopic, bytes: Vec<u8>) {
        if let Err(gossipsub::PublishError::MessageTooLarge) =
            self.swarm.behaviour_mut().gossip.publish(topic, bytes)
        {
            tracing::error!("a message is too large to send");
        }
    }

    fn count_sent(&mut self, to: &PublicKey, bytes: usize) {
        let Some(link) = self.links.get_mut(to) else { return };
        link.flow.sent += bytes as u64;
        if link.flow.sent - link.flow.marked >= BYTES_BETWEEN_MARKS {
            self.send_mark(to);
        }
    }

    pub(super) fn send_mark(&mut self, to: &PublicKey) {
        let Some(link) = self.links.get_mut(to).filter(|link| link.is_up) else { return };
        link.flow.marked = link.flow.sent;
        let mark = Mark { sent_bytes: link.flow.sent, clock_ms: (self.clock_ms)() };
        self.publish(inbox_topic(to), &Envelope::Mark(mark));
    }

    pub(super) fn receive_echo(&mut self, from: &PublicKey, mark: Mark, peer_clock_ms: u64) {
        let Some(link) = self.links.get_mut(from) else { return };
        link.flow.read = mark.sent_bytes.clamp(link.flow.read, link.flow.marked);
        link.clock_lead = Some(clocks::lead_seconds(mark.clock_ms, peer_clock_ms, (self.clock_ms)()));
    }

    /// A complaint waits a heartbeat, so that the first peer to answer is not taken for all.
    pub(super) fn compare_clocks(&mut self, now: Instant) {
        let validators = self.links.values().filter(|link| link.is_up && link.peer.is_validator);
        let leads = validators.filter_map(|link| Some((link.clock_lead?, &*link.peer.name))).collect();
        let Some(complaint) = clocks::complaint(leads) else {
            self.next_clock_complaint = self.next_clock_complaint.filter(|due| now < *due);
            return;
        };
        match self.next_clock_complaint {
            None => self.next_clock_complaint = Some(now),
            Some(due) if due <= now => {
                tracing::warn!("{complaint}");
                self.next_clock_complaint = Some(now + CLOCK_COMPLAINT_INTERVAL);
            }
            Some(_) => {}
        }
    }
}
