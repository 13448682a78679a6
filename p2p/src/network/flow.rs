//! Sending, with flow control by bytes. Gossipsub bounds its queues only by the number of messages, so this module
//! counts the bytes that each peer has yet to read. It sends a mark after them, which the peer echoes once it has
//! read that far.

use libp2p::gossipsub::{self, IdentTopic};
use paxledger_crypto::{Hash, PublicKey};
use tokio::time::Instant;

use super::Network;
use super::repeats::Repeats;
use crate::clocks;
use crate::envelope::{Envelope, Mark};
use crate::limits::{BYTES_BETWEEN_MARKS, CLOCK_WARNING_INTERVAL, LARGE_MESSAGE_BYTES, MAX_UNREAD_BYTES};
use crate::swarm::{consensus_topic, inbox_topic};

/// The bytes sent to one peer, how many of them the last mark covered, and how many the peer has read. The counts
/// never restart, so a late echo from an earlier connection frees no room.
#[derive(Default)]
pub(super) struct Flow {
    sent: u64,
    marked: u64,
    read: u64,
    repeats: Repeats,
}

impl Flow {
    fn has_room(&self) -> bool {
        self.sent - self.read < MAX_UNREAD_BYTES
    }

    /// Counts all as read, since the queue has gone with the connection.
    pub fn reset(&mut self) {
        (self.marked, self.read) = (self.sent, self.sent);
        self.repeats = Repeats::default();
    }
}

fn encode(envelope: &Envelope) -> Vec<u8> {
    borsh::to_vec(envelope).expect("Borsh writes to memory without fail")
}

impl Network {
    /// Sends to each linked peer that `is_for` picks, if that peer's queue has room.
    pub(super) fn send_to_all(
        &mut self,
        is_for: impl Fn(&PublicKey) -> bool,
        envelope: &Envelope,
        may_repeat: bool,
    ) {
        let (bytes, now) = (encode(envelope), Instant::now());
        let length = bytes.len();
        let digest = (may_repeat && length >= LARGE_MESSAGE_BYTES).then(|| Hash::of(&bytes));
        let (open, others): (Vec<_>, Vec<_>) =
            self.links.values().filter(|link| link.is_up).partition(|link| {
                is_for(&link.peer.key)
                    && link.flow.has_room()
                    && digest.is_none_or(|digest| link.flow.repeats.allows(&digest, now))
            });
        let (open, is_for_all): (Vec<_>, _) =
            (open.iter().map(|link| link.peer.key).collect(), others.is_empty());
        match &open[..] {
            [] => {}
            [only] => self.publish_bytes(inbox_topic(only), bytes),
            _ if is_for_all => self.publish_bytes(consensus_topic(), bytes),
            _ => open.iter().for_each(|to| self.publish_bytes(inbox_topic(to), bytes.clone())),
        }
        open.iter().for_each(|to| self.count_sent(to, length, digest));
    }

    /// Sends one of the network's own envelopes. They are few and small, so flow control does not apply.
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

    fn count_sent(&mut self, to: &PublicKey, bytes: usize, digest: Option<Hash>) {
        let Some(link) = self.links.get_mut(to) else { return };
        link.flow.sent += bytes as u64;
        if let Some(digest) = digest {
            link.flow.repeats.note_sent(digest, bytes as u64, link.flow.sent, Instant::now());
        }
        if digest.is_some() || link.flow.sent - link.flow.marked >= BYTES_BETWEEN_MARKS {
            self.send_mark(to);
        }
    }

    pub(super) fn send_mark(&mut self, to: &PublicKey) {
        let Some(link) = self.links.get_mut(to).filter(|link| link.is_up) else { return };
        link.flow.marked = link.flow.sent;
        let mark = Mark { sent_bytes: link.flow.sent, clock_ms: self.clock.now_ms() };
        self.publish(inbox_topic(to), &Envelope::Mark(mark));
    }

    pub(super) fn receive_echo(&mut self, from: &PublicKey, mark: Mark, peer_clock_ms: u64) {
        let Some(link) = self.links.get_mut(from) else { return };
        link.flow.read = mark.sent_bytes.clamp(link.flow.read, link.flow.marked);
        link.flow.repeats.note_read(link.flow.read, Instant::now());
        link.clock_lead = Some(clocks::lead_seconds(mark.clock_ms, peer_clock_ms, self.clock.now_ms()));
    }

    /// Warns of a wrong clock. The first warning waits for a heartbeat, so that the first peer to answer is not
    /// taken for a majority.
    pub(super) fn compare_clocks(&mut self, now: Instant) {
        let validators = self.links.values().filter(|link| link.is_up && link.peer.is_validator);
        let leads: Vec<_> =
            validators.filter_map(|link| Some((link.clock_lead?, &*link.peer.name))).collect();
        self.clock.note_leads(&leads.iter().map(|(lead, _)| *lead).collect::<Vec<_>>());
        let Some(warning) = clocks::complaint(leads) else {
            self.next_clock_warning = self.next_clock_warning.filter(|due| now < *due);
            return;
        };
        match self.next_clock_warning {
            None => self.next_clock_warning = Some(now),
            Some(due) if due <= now => {
                tracing::warn!("{warning}");
                self.next_clock_warning = Some(now + CLOCK_WARNING_INTERVAL);
            }
            Some(_) => {}
        }
    }
}
