//! Keeping a link to every member: dialling, noticing silence, and telling where this node is.

use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::swarm::{ConnectionId, DialError, ListenError, SwarmEvent};
use libp2p::{Multiaddr, PeerId};
use paxledger_crypto::PublicKey;
use tokio::time::Instant;

use super::Network;
use super::flow::Flow;
use super::greetings::LinkSetup;
use crate::dialer::{Backoff, resolve, socket_of};
use crate::envelope::Envelope;
use crate::limits::{
    BYTES_OF_A_BUSY_LINK, HANG_UPS_OF_A_REFUSAL, HEARTBEAT, LONGEST_BUSY_SILENCE, LONGEST_SILENCE,
    LONGEST_WAIT_FOR_TOPICS, SILENCE_OF_A_LOST_LINK,
};
use crate::swarm::{BehaviourEvent, addresses_topic, inbox_topic, peer_id};
use crate::{Event, Greeting, NetworkError, Peer};

const WRONG_KEY: &str = "a node with another key answers at its address";
const OTHER_GENESIS: &str = "the handshake fails; compare `paxledger genesis check` on both nodes";
const REFUSED: &str = "it hangs up after each handshake, as a node does whose ledger does not list this node's key; \
                       check --key, and that the other node has caught up";

pub(super) struct Link {
    pub peer: Peer,
    pub id: PeerId,
    /// False for a node that is only known from a seed address.
    pub is_listed: bool,
    pub seed_addresses: Vec<Multiaddr>,
    pub is_up: bool,
    pub setup: LinkSetup,
    pub heard_at: Instant,
    /// When a long message or answer from it was last seen to be arriving.
    busy_at: Instant,
    pub relayed_bytes: usize,
    pub flow: Flow,
    /// How many seconds its clock is ahead of this node's.
    pub clock_lead: Option<i64>,
    /// Connections in a row that it has closed before they became a link.
    hang_ups: u32,
    redial: Backoff,
    is_resolving: bool,
    /// The last dial failure that was logged, so that each cause is told once.
    warning: Option<String>,
}

pub(super) struct Seed {
    pub address: Multiaddr,
    pub dials: Vec<ConnectionId>,
    redial: Backoff,
    is_resolving: bool,
    has_warned: bool,
}

pub(super) enum Target {
    Member(PublicKey),
    Seed(Multiaddr),
}

impl Link {
    pub fn new(peer: Peer, is_listed: bool) -> Result<Self, NetworkError> {
        let (id, heard_at, redial) = (peer_id(&peer.key)?, Instant::now(), Backoff::new());
        Ok(Self {
            peer,
            id,
            is_listed,
            seed_addresses: Vec::new(),
            is_up: false,
            setup: LinkSetup::default(),
            heard_at,
            busy_at: heard_at,
            relayed_bytes: 0,
            flow: Flow::default(),
            clock_lead: None,
            hang_ups: 0,
            redial,
            is_resolving: false,
            warning: None,
        })
    }

    /// When its connection is given up, unless something comes before then.
    fn lost_at(&self) -> Instant {
        if !self.is_up {
            return self.heard_at + LONGEST_WAIT_FOR_TOPICS;
        }
        (self.heard_at.max(self.busy_at) + LONGEST_SILENCE).min(self.heard_at + LONGEST_BUSY_SILENCE)
    }

    pub fn warn_once(&mut self, warning: &str) {
        if self.warning.replace(warning.to_owned()).as_deref() != Some(warning) {
            tracing::warn!(peer = ?self.peer.name, "cannot connect: {warning}");
        }
    }
}

impl Seed {
    pub fn new(address: Multiaddr) -> Self {
        Self { address, redial: Backoff::new(), is_resolving: false, dials: Vec::new(), has_warned: false }
    }
}

impl Network {
    /// True if [`Self::run_timers`] may be due sooner than it last said.
    pub(super) fn handle_connection(&mut self, event: SwarmEvent<BehaviourEvent>) -> bool {
        match event {
            SwarmEvent::NewListenAddr { address, .. } => {
                self.update_listening(|listening| listening.push(address))
            }
            SwarmEvent::ExpiredListenAddr { address, .. } => {
                self.update_listening(|listening| listening.retain(|kept| *kept != address));
            }
            SwarmEvent::ConnectionEstablished { peer_id, connection_id, num_established, .. } => {
                self.identify_seed(connection_id, &peer_id);
                match num_established.get() {
                    1 => self.link_mut(&peer_id).into_iter().for_each(|link| link.heard_at = Instant::now()),
                    _ => self.drop_if_lost(peer_id),
                }
                self.greet(&peer_id);
                return true;
            }
            SwarmEvent::ConnectionClosed { peer_id, num_established: 0, cause, .. } => {
                let Some(link) = self.link_mut(&peer_id) else { return true };
                let is_refused = std::mem::take(&mut link.setup).is_refused;
                // With no cause, it was this node that hung up.
                if !link.is_up && !is_refused && cause.is_some() {
                    link.hang_ups = link.hang_ups.saturating_add(1);
                    if link.hang_ups >= HANG_UPS_OF_A_REFUSAL {
                        link.warn_once(REFUSED);
                    }
                }
                self.set_link(&peer_id, None);
                return true;
            }
            SwarmEvent::ConnectionClosed { peer_id, .. } => self.greet(&peer_id),
            SwarmEvent::OutgoingConnectionError { peer_id, connection_id, error } => {
                self.warn_of_failed_dial(connection_id, peer_id, &error);
                peer_id.iter().for_each(|peer| self.identify_seed(connection_id, peer));
                self.seeds.iter_mut().for_each(|seed| seed.dials.retain(|dial| *dial != connection_id));
                return matches!(error, DialError::Denied { .. });
            }
            SwarmEvent::IncomingConnectionError {
                error: ListenError::Denied { cause },
                send_back_addr,
                peer_id,
                ..
            } => {
                peer_id.into_iter().for_each(|peer| self.drop_if_lost(peer));
                let is_stranger = cause.downcast_ref::<libp2p::allow_block_list::NotAllowed>().is_some();
                if is_stranger && !std::mem::replace(&mut self.has_warned_of_unlisted_node, true) {
                    tracing::warn!(from = %send_back_addr, "refused a node whose key is not in the ledger's node list");
                }
            }
            _ => {}
        }
        false
    }

    /// Gossipsub greets a peer on its first connection only, so one that has moved or started afresh
    /// gets no link while a dead connection lingers.
    fn drop_if_lost(&mut self, peer: PeerId) {
        if self.link_mut(&peer).is_some_and(|link| link.heard_at.elapsed() > SILENCE_OF_A_LOST_LINK) {
            let _ = self.swarm.disconnect_peer_id(peer);
        }
    }

    pub(super) fn is_linked(&self, node: &PublicKey) -> bool {
        self.links.get(node).is_some_and(|link| link.is_up)
    }

    pub(super) fn link_mut(&mut self, peer: &PeerId) -> Option<&mut Link> {
        self.links.get_mut(self.keys.get(peer)?)
    }

    /// Marks the link as up if there is a greeting, and as down if not, and tells the host of a change.
    pub(super) fn set_link(&mut self, peer: &PeerId, greeting: Option<Greeting>) {
        let is_up = greeting.is_some();
        let Some(link) = self.link_mut(peer).filter(|link| link.is_up != is_up) else { return };
        (link.is_up, link.redial, link.warning) = (is_up, Backoff::new(), None);
        (link.hang_ups, link.clock_lead) = (0, None);
        link.flow.reset();
        let key = link.peer.key;
        tracing::info!(peer = ?link.peer.name, "{}", if is_up { "connected" } else { "disconnected" });
        if is_up {
            self.publish(inbox_topic(&key), &Envelope::Addresses(self.book.all()));
            self.send_mark(&key);
        }
        (self.deliver)(greeting.map_or(Event::LinkDown(key), |greeting| Event::LinkUp(key, greeting)));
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

    fn warn_of_failed_dial(&mut self, dial: ConnectionId, peer: Option<PeerId>, error: &DialError) {
        let warning = match error {
            DialError::WrongPeerId { .. } => WRONG_KEY,
            // Another prologue shows only as this text. A peer that stops midway fails the handshake too.
            DialError::Transport(_) if error.to_string().contains("decrypt error") => OTHER_GENESIS,
            _ => return,
        };
        if let Some(link) = peer.and_then(|peer| self.link_mut(&peer)) {
            link.warn_once(warning);
        } else if let Some(seed) = self.seeds.iter_mut().find(|seed| seed.dials.contains(&dial))
            && !std::mem::replace(&mut seed.has_warned, true)
        {
            tracing::warn!(peer = %seed.address, "cannot connect: {warning}");
        }
    }

    /// Sends the heartbeat, drops silent peers and starts the dials that are due. Returns when to run again.
    pub(super) fn run_timers(&mut self) -> Instant {
        let now = Instant::now();
        if self.next_heartbeat <= now {
            self.next_heartbeat = now + HEARTBEAT;
            for link in self.links.values_mut() {
                link.relayed_bytes = 0;
                if self.traffic.take(&link.id) >= BYTES_OF_A_BUSY_LINK {
                    link.busy_at = now;
                }
            }
            let news = if std::mem::take(&mut self.book_has_news) { self.book.all() } else { Vec::new() };
            self.publish(addresses_topic(), &Envelope::Addresses(news));
            self.compare_clocks(now);
            self.links.keys().copied().collect::<Vec<_>>().iter().for_each(|peer| self.send_mark(peer));
        }
        let mut next = self.next_heartbeat;
        for (key, link) in &mut self.links {
            if self.swarm.is_connected(&link.id) {
                let lost_at = link.lost_at();
                if lost_at <= now {
                    let _ = self.swarm.disconnect_peer_id(link.id);
                } else {
                    next = next.min(lost_at);
                }
                continue;
            }
            let hints = link.peer.addresses.iter().chain(&link.seed_addresses).cloned();
            let addresses: Vec<_> = self.book.addresses(key).chain(hints).collect();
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
