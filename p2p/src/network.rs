//! The loop that drives the swarm.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use libp2p::gossipsub::{self, IdentTopic, MessageAcceptance};
use libp2p::request_response::{self, OutboundRequestId, ResponseChannel};
use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::swarm::{ConnectionId, DialError, ListenError, SwarmEvent};
use libp2p::{Multiaddr, PeerId, Swarm};
use paxledger_crypto::{Hash, PublicKey, SecretKey, Signer};
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::NetworkError;
use crate::addresses::AddressBook;
use crate::dialer::{Backoff, resolve, socket_of};
use crate::envelope::Envelope;
use crate::limits::{
    HEARTBEAT, LONGEST_SILENCE, LONGEST_WAIT_FOR_TOPICS, MAX_FETCHES_PER_PEER, MAX_RELAYED_MESSAGE_BYTES,
    RELAY_BYTES_PER_HEARTBEAT,
};
use crate::swarm::{self, Behaviour, BehaviourEvent, addresses_topic, consensus_topic, inbox_topic, peer_id};

pub struct Config {
    pub genesis: Hash,
    pub key: SecretKey,
    /// Every other node that may connect.
    pub peers: Vec<Peer>,
    pub listen: Multiaddr,
    /// If empty, peers are told the addresses on which the node listens.
    pub advertise: Vec<Multiaddr>,
    /// Addresses of members whose keys are not known beforehand.
    pub seeds: Vec<Multiaddr>,
    pub max_message_bytes: usize,
    pub max_answer_bytes: usize,
}

pub struct Peer {
    pub name: String,
    pub key: PublicKey,
    pub addresses: Vec<Multiaddr>,
    /// Messages are passed on between validators that have no link.
    pub is_validator: bool,
}

/// `relay` is for messages that say by themselves whom they are from.
pub enum Command {
    Broadcast {
        bytes: Vec<u8>,
        relay: bool,
    },
    Send {
        to: PublicKey,
        bytes: Vec<u8>,
        relay: bool,
    },
    /// The answer comes as an [`Event::Message`].
    Fetch {
        from: PublicKey,
        request: Vec<u8>,
    },
    Answer(Responder, Vec<u8>),
}

pub enum Event {
    Message {
        from: PublicKey,
        bytes: Vec<u8>,
    },
    Request {
        from: PublicKey,
        bytes: Vec<u8>,
        responder: Responder,
    },
    /// From some validator, by way of `through`, which has not read it.
    Relayed {
        through: PublicKey,
        bytes: Vec<u8>,
    },
    LinkUp(PublicKey),
    LinkDown(PublicKey),
}

pub struct Responder(ResponseChannel<Vec<u8>>);

struct Link {
    peer: Peer,
    id: PeerId,
    is_up: bool,
    heard_at: Instant,
    relayed_bytes: usize,
    redial: Backoff,
    is_resolving: bool,
    /// The last dial failure that was logged, so that each cause is told once.
    complaint: Option<&'static str>,
}

struct Seed {
    address: Multiaddr,
    redial: Backoff,
    is_resolving: bool,
    dials: Vec<ConnectionId>,
}

enum Target {
    Member(PublicKey),
    Seed(Multiaddr),
}

pub struct Network {
    swarm: Swarm<Behaviour>,
    links: BTreeMap<PublicKey, Link>,
    keys: HashMap<PeerId, PublicKey>,
    seeds: Vec<Seed>,
    book: AddressBook,
    book_has_news: bool,
    /// `None` if the operator has said what to advertise.
    listening: Option<Vec<Multiaddr>>,
    lookups: FuturesUnordered<BoxFuture<'static, (Target, Vec<Multiaddr>)>>,
    fetches: HashMap<OutboundRequestId, (PublicKey, Vec<u8>)>,
    next_heartbeat: Instant,
    has_named_a_stranger: bool,
    deliver: Box<dyn FnMut(Event) + Send>,
}

impl Network {
    /// Starts listening. `deliver` must not block.
    pub fn new(config: Config, deliver: Box<dyn FnMut(Event) + Send>) -> Result<Self, NetworkError> {
        let mut swarm = swarm::build(&config)?;
        let refused = |cause: String| NetworkError::Listen { address: config.listen.clone(), cause };
        // libp2p sets SO_REUSEPORT, and would share a taken port without a word.
        let socket =
            socket_of(&config.listen).ok_or_else(|| refused("it must be an IP address and a port".into()))?;
        std::net::TcpListener::bind(socket).map_err(|cause| refused(cause.to_string()))?;
        swarm.listen_on(config.listen.clone()).map_err(|cause| refused(cause.to_string()))?;

        let me = config.key.public_key();
        let mut book = AddressBook::new(config.genesis, config.key, config.peers.iter().map(|peer| peer.key));
        book.set_own(&config.advertise);
        let now = Instant::now();
        let mut links = BTreeMap::new();
        for peer in config.peers.into_iter().filter(|peer| peer.key != me) {
            let (id, redial) = (peer_id(&peer.key)?, Backoff::new());
            links.insert(
                peer.key,
                Link {
                    peer,
                    id,
                    is_up: false,
                    heard_at: now,
                    relayed_bytes: 0,
                    redial,
                    is_resolving: false,
                    complaint: None,
                },
            );
        }
        let seed = |address| Seed { address, redial: Backoff::new(), is_resolving: false, dials: Vec::new() };
        Ok(Self {
            swarm,
            keys: links.iter().map(|(key, link)| (link.id, *key)).collect(),
            links,
            seeds: config.seeds.into_iter().map(seed).collect(),
            book,
            book_has_news: false,
            listening: config.advertise.is_empty().then(Vec::new),
            lookups: FuturesUnordered::new(),
            fetches: HashMap::new(),
            next_heartbeat: now,
            has_named_a_stranger: false,
            deliver,
        })
    }

    /// Runs until every sender of `commands` is gone.
    pub async fn run(mut self, mut commands: mpsc::Receiver<Command>) {
        let mut chores = std::pin::pin!(tokio::time::sleep_until(Instant::now()));
        loop {
            tokio::select! {
                command = commands.recv() => match command {
                    Some(command) => self.obey(command),
                    None => return,
                },
                event = self.swarm.select_next_some() => {
                    if self.handle(event) {
                        chores.as_mut().reset(Instant::now());
                    }
                }
                Some((target, addresses)) = self.lookups.next() => self.dial(target, addresses),
                () = &mut chores => chores.as_mut().reset(self.do_chores()),
            }
        }
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Broadcast { bytes, relay } => {
                let unlinked =
                    self.links.values().filter(|link| relay && link.peer.is_validator && !link.is_up);
                let relay_to = unlinked.map(|link| link.peer.key).collect();
                self.publish(consensus_topic(), &Envelope::Message { relay_to, bytes });
            }
            Command::Send { to, bytes, relay } if relay && !self.is_linked(&to) => {
                self.publish(consensus_topic(), &Envelope::Message { relay_to: BTreeSet::from([to]), bytes });
            }
            Command::Send { to, bytes, .. } => {
                self.publish(inbox_topic(&to), &Envelope::Message { relay_to: BTreeSet::new(), bytes });
            }
            Command::Fetch { from, request } => self.fetch(from, request),
            // If the asker has gone, it asks again.
            Command::Answer(responder, bytes) => {
                drop(self.swarm.behaviour_mut().fetch.send_response(responder.0, bytes))
            }
        }
    }

    fn is_linked(&self, node: &PublicKey) -> bool {
        self.links.get(node).is_some_and(|link| link.is_up)
    }

    fn relay(&mut self, from: &PublicKey, targets: BTreeSet<PublicKey>, bytes: &[u8]) {
        for to in targets.iter().filter(|to| *to != from && bytes.len() <= MAX_RELAYED_MESSAGE_BYTES) {
            let is_reachable = self.links.get(to).is_some_and(|link| link.is_up && link.peer.is_validator);
            let has_budget =
                |link: &&mut Link| link.peer.is_validator && link.relayed_bytes < RELAY_BYTES_PER_HEARTBEAT;
            if is_reachable && let Some(source) = self.links.get_mut(from).filter(has_budget) {
                source.relayed_bytes += bytes.len();
                self.publish(inbox_topic(to), &Envelope::Relayed(bytes.to_vec()));
            }
        }
    }

    /// Having no peers, or full queues, is an error to gossipsub and a lost message to us.
    fn publish(&mut self, topic: IdentTopic, envelope: &Envelope) {
        let bytes = borsh::to_vec(envelope).expect("Borsh writes to memory without fail");
        if let Err(gossipsub::PublishError::MessageTooLarge) =
            self.swarm.behaviour_mut().gossip.publish(topic, bytes)
        {
            tracing::error!("a message is too large to send");
        }
    }

    fn fetch(&mut self, from: PublicKey, request: Vec<u8>) {
        let Some(link) = self.links.get(&from).filter(|link| link.is_up) else { return };
        let outstanding: Vec<_> =
            self.fetches.values().filter(|(peer, _)| *peer == from).map(|(_, asked)| asked).collect();
        if outstanding.len() < MAX_FETCHES_PER_PEER && !outstanding.contains(&&request) {
            let id = self.swarm.behaviour_mut().fetch.send_request(&link.id, request.clone());
            self.fetches.insert(id, (from, request));
        }
    }

    /// True if there may be a chore to do sooner than was planned.
    fn handle(&mut self, event: SwarmEvent<BehaviourEvent>) -> bool {
        match event {
            SwarmEvent::Behaviour(BehaviourEvent::Gossip(event)) => return self.handle_gossip(event),
            SwarmEvent::Behaviour(BehaviourEvent::Fetch(event)) => self.handle_fetch(event),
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

    fn handle_gossip(&mut self, event: gossipsub::Event) -> bool {
        match event {
            gossipsub::Event::Message { propagation_source: peer, message_id, message } => {
                // Ignore, though we use it: that keeps gossipsub from forwarding it.
                let gossip = &mut self.swarm.behaviour_mut().gossip;
                gossip.report_message_validation_result(&message_id, &peer, MessageAcceptance::Ignore);
                let Some(link) = self.link_mut(&peer) else { return false };
                if link.is_up {
                    link.heard_at = Instant::now();
                }
                let from = link.peer.key;
                match borsh::from_slice(&message.data) {
                    Ok(Envelope::Message { relay_to, bytes }) => {
                        self.relay(&from, relay_to, &bytes);
                        (self.deliver)(Event::Message { from, bytes });
                    }
                    Ok(Envelope::Relayed(bytes)) => (self.deliver)(Event::Relayed { through: from, bytes }),
                    Ok(Envelope::Addresses(records)) => {
                        let has_news = self.book.merge(records);
                        self.book_has_news |= has_news;
                        return has_news;
                    }
                    Err(cause) => tracing::debug!(%from, %cause, "dropped an unreadable envelope"),
                }
            }
            gossipsub::Event::Subscribed { peer_id, topic, .. } if topic == addresses_topic().hash() => {
                self.set_link(&peer_id, true);
            }
            _ => {}
        }
        false
    }

    fn handle_fetch(&mut self, event: request_response::Event<Vec<u8>, Vec<u8>>) {
        match event {
            request_response::Event::Message { peer, message, .. } => {
                let Some(&from) = self.keys.get(&peer) else { return };
                (self.deliver)(match message {
                    request_response::Message::Request { request, channel, .. } => {
                        Event::Request { from, bytes: request, responder: Responder(channel) }
                    }
                    request_response::Message::Response { request_id, response } => {
                        self.fetches.remove(&request_id);
                        Event::Message { from, bytes: response }
                    }
                });
            }
            request_response::Event::OutboundFailure { request_id, .. } => {
                drop(self.fetches.remove(&request_id))
            }
            _ => {}
        }
    }

    fn link_mut(&mut self, peer: &PeerId) -> Option<&mut Link> {
        self.links.get_mut(self.keys.get(peer)?)
    }

    fn set_link(&mut self, peer: &PeerId, is_up: bool) {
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
    fn do_chores(&mut self) -> Instant {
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
    fn dial(&mut self, target: Target, addresses: Vec<Multiaddr>) {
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
