//! Keeping a link to every member: dialling, noticing silence, and telling where this node is.

use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::swarm::{ConnectionId, DialError, ListenError, SwarmEvent};
use libp2p::{Multiaddr, PeerId};
use paxledger_crypto::PublicKey;
use tokio::time::Instant;

use super::{Event, Network, Peer};
use crate::NetworkError;
use crate::dialer::{Backoff, resolve, socket_of};
use crate::envelope::Envelope;
use crate::limits::{HEARTBEAT, LONGEST_SILENCE, LONGEST_WAIT_FOR_TOPICS};
use crate::swarm::{BehaviourEvent, addresses_topic, inbox_topic, peer_id};

pub(super) struct Link {
    pub peer: Peer,
    pub id: PeerId,
    pub is_up: bool,
    pub heard_at: Instant,
    pub relayed_bytes: usize,
    redial: Backoff,
    is_resolving: bool,
    /// The last dial failure that was logged, so that each cause is told once.
    complaint: Option<&'static str>,
}

pub(super) struct Seed {
    address: Multiaddr,
    redial: Backoff,
    is_resolving: bool,
    dials: Vec<ConnectionId>,
}

pub(super) enum Target {
    Member(PublicKey),
    Seed(Multiaddr),
}

impl Link {
    pub fn new(peer: Peer) -> Result<Self, NetworkError> {
        let (id, heard_at, redial) = (peer_id(&peer.key)?, Instant::now(), Backoff::new());
        Ok(Self {
            peer,
            id,
            is_up: false,
            heard_at,
            relayed_bytes: 0,
            redial,
            is_resolving: false,
            complaint: None,
        })
    }
}

impl Seed {
    pub fn new(address: Multiaddr) -> Self {
        Self { address, redial: Backoff::new(), is_resolving: false, dials: Vec::new() }
    }
}

impl Network {
    /// True if there may be a chore to do sooner than was planned.
    pub(super) fn handle_connection(&mut self, event: SwarmEvent<BehaviourEvent>) -> bool {
        match event {
            SwarmEvent::NewListenAddr { address, .. } => {
                self.update_listening(|listening| listening.push(address))
            }
            SwarmEvent::ExpiredListenAddr { address, .. } => {
                self.update_listening(|listening| listening.retain(|kept| *kept != address));
            }
            SwarmEvent::ConnectionEstablished { peer_id, connection_id, .. } => {
                self.identify_seed(connection_id, &peer_id);
                self.link_mut(&peer_id).into_iter().for_each(|link| link.heard_at = Instant::now());
                return true;
            }
            SwarmEvent::ConnectionClosed { peer_id, num_established: 0, .. } => {
                self.set_link(&peer_id, false);
                return true;
            }
            SwarmEvent::OutgoingConnectionError { peer_id, connection_id, error } => {
                peer_id.iter().for_each(|peer| self.identify_seed(connection_id, peer));
                self.seeds.iter_mut().for_each(|seed| seed.dials.retain(|dial| *dial != connection_id));
                self.complain(peer_id, &error);
            }
            SwarmEvent::IncomingConnectionError {
                error: ListenError::Denied { cause },
                send_back_addr,
                ..
            } => {
                let is_stranger = cause.downcast_ref::<libp2p::allow_block_list::NotAllowed>().is_some();
                if is_stranger && !std::mem::replace(&mut self.has_named_a_stranger, true) {
                    tracing::warn!(from = %send_back_addr, "refused a node whose key is not in the ledger's node list");
                }
            }
            _ => {}
        }
        false
    }

    pub(super) fn is_linked(&self, node: &PublicKey) -> bool {
        self.links.get(node).is_some_and(|link| link.is_up)
    }

    pub(super) fn link_mut(&mut self, peer: &PeerId) -> Option<&mut Link> {
        self.links.get_mut(self.keys.get(peer)?)
    }

    pub(super) fn set_link(&mut self, peer: &PeerId, is_up: bool) {
        let Some(link) = self.link_mut(peer).filter(|link| link.is_up != is_up) else { return };
        (link.is_up, link.redial, link.complaint) = (is_up, Backoff::new(), None);
        let key = link.peer.key;
        tracing::info!(peer = ?link.peer.name, "{}", if is_up { "connected" } else { "disconnected" });
        if is_up {
            self.publish(inbox_topic(&key), &Envelope::Addresses(self.book.all()));
        }
        (self.deliver)(if is_up { Event::LinkUp(key) } else { Event::LinkDown(key) });
    }

    fn update_listening(&mut self, change: impl FnOnce(&mut Vec<Multiaddr>)) {
        if let Some(listening) = &mut self.listening {
            change(listening);
            // A loopback address would lead a peer on another machine to itself.
            let is_loopback =
                |address: &Multiaddr| socket_of(address).is_some_and(|socket| socket.ip().is_loopback());
            let (local, outward): (Vec<_>, Vec<_>) = listening.iter().cloned().partition(is_loopback);
            let record = self.book.set_own(if outward.is_empty() { &local } else { &outward });
            self.publish(addresses_topic(), &Envelope::Addresses(vec![record]));
        }
    }

    /// Once it is known who answers at a seed's address, that is one more address of that member.
    fn identify_seed(&mut self, dial: ConnectionId, peer: &PeerId) {
        if self.keys.contains_key(peer)
            && let Some(place) = self.seeds.iter().position(|seed| seed.dials.contains(&dial))
        {
            let address = self.seeds.swap_remove(place).address;
            self.link_mut(peer).into_iter().for_each(|link| link.peer.addresses.push(address.clone()));
        }
    }

    fn complain(&mut self, peer: Option<PeerId>, error: &DialError) {
        let complaint = match error {
            DialError::WrongPeerId { .. } => "a node with another key answers at its address",
            DialError::Transport(_) if error.to_string().to_lowercase().contains("handshake") => {
                "the handshake fails; compare `paxledger genesis check` on both nodes"
            }
            _ => return,
        };
        if let Some(link) = peer.and_then(|peer| self.link_mut(&peer))
            && link.complaint.replace(complaint) != Some(complaint)
        {
            tracing::warn!(peer = ?link.peer.name, "cannot connect: {complaint}");
        }
    }

    /// Sends the heartbeat, drops silent peers and starts the dials that are due. Returns when to run again.
    pub(super) fn do_chores(&mut self) -> Instant {
        let now = Instant::now();
        if self.next_heartbeat <= now {
            self.next_heartbeat = now + HEARTBEAT;
            self.links.values_mut().for_each(|link| link.relayed_bytes = 0);
            let news = if std::mem::take(&mut self.book_has_news) { self.book.all() } else { Vec::new() };
            self.publish(addresses_topic(), &Envelope::Addresses(news));
        }
        let mut next = self.next_heartbeat;
        for (key, link) in &mut self.links {
            if self.swarm.is_connected(&link.id) {
                let patience = if link.is_up { LONGEST_SILENCE } else { LONGEST_WAIT_FOR_TOPICS };
                if link.heard_at + patience <= now {
                    let _ = self.swarm.disconnect_peer_id(link.id);
                } else {
                    next = next.min(link.heard_at + patience);
                }
                continue;
            }
            let addresses: Vec<_> =
                self.book.addresses(key).chain(link.peer.addresses.iter().cloned()).collect();
            if addresses.is_empty() {
                continue;
            }
            if link.redial.attempt(now) && !std::mem::replace(&mut link.is_resolving, true) {
                let target = Target::Member(*key);
                self.lookups.push(Box::pin(async { (target, resolve(addresses).await) }));
            }
            next = next.min(link.redial.next);
        }
        for seed in &mut self.seeds {
            if seed.redial.attempt(now)
                && seed.dials.is_empty()
                && !std::mem::replace(&mut seed.is_resolving, true)
            {
                let address = seed.address.clone();
                self.lookups
                    .push(Box::pin(async { (Target::Seed(address.clone()), resolve(vec![address]).await) }));
            }
            next = next.min(seed.redial.next);
        }
        next
    }

    /// Each dial takes a new port: from the listening port, two crossed dials would be one TCP connection.
    pub(super) fn dial(&mut self, target: Target, addresses: Vec<Multiaddr>) {
        match target {
            Target::Member(key) => {
                let Some(link) = self.links.get_mut(&key) else { return };
                link.is_resolving = false;
                // One dial for each address, so that a wrong node at one does not hide the right node at another.
                for address in addresses {
                    let dial = DialOpts::peer_id(link.id)
                        .condition(PeerCondition::Disconnected)
                        .addresses(vec![address]);
                    let _ = self.swarm.dial(dial.allocate_new_port().build());
                }
            }
            Target::Seed(seed) => {
                for seed in self.seeds.iter_mut().filter(|known| known.address == seed) {
                    seed.is_resolving = false;
                    for address in &addresses {
                        let dial =
                            DialOpts::unknown_peer_id().address(address.clone()).allocate_new_port().build();
                        let id = dial.connection_id();
                        seed.dials.extend(self.swarm.dial(dial).ok().map(|()| id));
                    }
                }
            }
        }
    }
}
