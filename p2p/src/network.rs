//! The loop that drives the swarm, and the messages and fetches that pass through it.

mod flow;
mod introductions;
mod links;
mod members;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use libp2p::gossipsub::{self, MessageAcceptance};
use libp2p::request_response::{self, OutboundRequestId, ResponseChannel};
use libp2p::swarm::SwarmEvent;
use libp2p::{Multiaddr, PeerId, Swarm};
use paxledger_crypto::{Hash, PublicKey, SecretKey};

use tokio::time::Instant;

use self::links::{Link, Seed, Target};
use crate::addresses::AddressBook;
use crate::clocks::system_clock_ms;
use crate::codec::BytesCodec;
use crate::dialer::socket_of;
use crate::envelope::Envelope;
use crate::limits::{
    MAX_FETCHES_PER_PEER, MAX_RELAYED_MESSAGE_BYTES, RELAY_BYTES_PER_HEARTBEAT, RELAY_CHARGE_BYTES,
};
use crate::swarm::{self, Behaviour, BehaviourEvent, addresses_topic, inbox_topic};
use crate::{CommandQueue, Greeting, NetworkError};

pub struct Config {
    pub genesis: Hash,
    pub key: SecretKey,
    /// Every other node that may connect.
    pub peers: Vec<Peer>,
    pub listen: Multiaddr,
    /// If empty, peers are told the addresses on which the node listens.
    pub advertise: Vec<Multiaddr>,
    /// Addresses of members whose keys are not known beforehand. See [`Command::AdmitUnlisted`].
    pub seeds: Vec<Multiaddr>,
    pub max_message_bytes: usize,
    pub max_answer_bytes: usize,
    /// To tell the peers, in the [`Greeting`].
    pub newest_rules: u32,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Peer {
    pub name: String,
    pub key: PublicKey,
    pub addresses: Vec<Multiaddr>,
    /// Messages are passed on between validators that have no link.
    pub is_validator: bool,
}

/// `relay` is for messages that say by themselves whom they are from.
#[non_exhaustive]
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
    /// Replaces [`Config::peers`].
    SetPeers(Vec<Peer>),
    SetMaxAnswerBytes(usize),
    /// Whether a node at a seed address gets a link though it is not listed. At first it does.
    AdmitUnlisted(bool),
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
    LinkUp(PublicKey, Greeting),
    LinkDown(PublicKey),
}

pub struct Responder(ResponseChannel<Vec<u8>>);

pub struct Network {
    swarm: Swarm<Behaviour>,
    greeting: Greeting,
    links: BTreeMap<PublicKey, Link>,
    keys: HashMap<PeerId, PublicKey>,
    seeds: Vec<Seed>,
    admits_unlisted: bool,
    book: AddressBook,
    book_has_news: bool,
    /// `None` if the operator has said what to advertise.
    listening: Option<Vec<Multiaddr>>,
    lookups: FuturesUnordered<BoxFuture<'static, (Target, Vec<Multiaddr>)>>,
    fetches: HashMap<OutboundRequestId, (PublicKey, Vec<u8>)>,
    max_answer_bytes: Arc<AtomicUsize>,
    next_heartbeat: Instant,
    has_named_a_stranger: bool,
    clock_ms: fn() -> u64,
    next_clock_complaint: Option<Instant>,
    deliver: Box<dyn FnMut(Event) + Send>,
}

impl Network {
    /// Starts listening. `deliver` must not block.
    pub fn new(config: Config, deliver: Box<dyn FnMut(Event) + Send>) -> Result<Self, NetworkError> {
        let max_answer_bytes = Arc::new(AtomicUsize::new(config.max_answer_bytes));
        let mut swarm = swarm::build(&config, BytesCodec { max_answer_bytes: max_answer_bytes.clone() })?;
        let refused = |cause: String| NetworkError::Listen { address: config.listen.clone(), cause };
        // libp2p sets SO_REUSEPORT, and would share a taken port without a word.
        let socket =
            socket_of(&config.listen).ok_or_else(|| refused("it must be an IP address and a port".into()))?;
        std::net::TcpListener::bind(socket).map_err(|cause| refused(cause.to_string()))?;
        swarm.listen_on(config.listen.clone()).map_err(|cause| refused(cause.to_string()))?;

        let mut book = AddressBook::new(config.genesis, config.key);
        book.set_own(&config.advertise);
        let mut network = Self {
            swarm,
            greeting: Greeting::of_this_release(config.newest_rules),
            keys: HashMap::new(),
            links: BTreeMap::new(),
            seeds: config.seeds.into_iter().map(Seed::new).collect(),
            admits_unlisted: true,
            book,
            book_has_news: false,
            listening: config.advertise.is_empty().then(Vec::new),
            lookups: FuturesUnordered::new(),
            fetches: HashMap::new(),
            max_answer_bytes,
            next_heartbeat: Instant::now(),
            has_named_a_stranger: false,
            clock_ms: system_clock_ms,
            next_clock_complaint: None,
            deliver,
        };
        config.peers.into_iter().try_for_each(|peer| network.admit(peer, true))?;
        Ok(network)
    }

    /// Runs until every [`crate::Commands`] of the queue is gone.
    pub async fn run(mut self, mut commands: CommandQueue) {
        let mut chores = std::pin::pin!(tokio::time::sleep_until(Instant::now()));
        loop {
            tokio::select! {
                command = commands.next() => match command {
                    Some(command) => {
                        if self.obey(command) {
                            chores.as_mut().reset(Instant::now());
                        }
                    }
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

    /// True if there may be a chore to do sooner than was planned.
    fn obey(&mut self, command: Command) -> bool {
        match command {
            Command::Broadcast { bytes, relay } => {
                let unlinked =
                    self.links.values().filter(|link| relay && link.peer.is_validator && !link.is_up);
                let relay_to = unlinked.map(|link| link.peer.key).collect();
                self.broadcast(&Envelope::Message { relay_to, bytes });
            }
            Command::Send { to, bytes, relay } if relay && !self.is_linked(&to) => {
                self.broadcast(&Envelope::Message { relay_to: BTreeSet::from([to]), bytes });
            }
            Command::Send { to, bytes, .. } => {
                self.send(&to, &Envelope::Message { relay_to: BTreeSet::new(), bytes });
            }
            Command::Fetch { from, request } => self.fetch(from, request),
            // If the asker has gone, it asks again.
            Command::Answer(responder, bytes) => {
                drop(self.swarm.behaviour_mut().fetch.send_response(responder.0, bytes))
            }
            Command::SetMaxAnswerBytes(bytes) => self.max_answer_bytes.store(bytes, Ordering::Relaxed),
            Command::AdmitUnlisted(admits) => self.admit_unlisted(admits),
            Command::SetPeers(peers) => {
                self.set_peers(peers);
                return true;
            }
        }
        false
    }

    fn relay(&mut self, from: &PublicKey, targets: BTreeSet<PublicKey>, bytes: &[u8]) {
        for to in targets.iter().filter(|to| *to != from && bytes.len() <= MAX_RELAYED_MESSAGE_BYTES) {
            let is_reachable = self.links.get(to).is_some_and(|link| link.is_up && link.peer.is_validator);
            let has_budget =
                |link: &&mut Link| link.peer.is_validator && link.relayed_bytes < RELAY_BYTES_PER_HEARTBEAT;
            if is_reachable && let Some(source) = self.links.get_mut(from).filter(has_budget) {
                source.relayed_bytes += bytes.len() + RELAY_CHARGE_BYTES;
                self.send(to, &Envelope::Relayed(bytes.to_vec()));
            }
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
            SwarmEvent::Behaviour(BehaviourEvent::Greetings(event)) => self.handle_greeting(event),
            event => return self.handle_connection(event),
        }
        false
    }

    fn handle_gossip(&mut self, event: gossipsub::Event) -> bool {
        match event {
            gossipsub::Event::Message { propagation_source: peer, message_id, message } => {
                // Ignore, though we use it: that keeps gossipsub from forwarding it.
                let gossip = &mut self.swarm.behaviour_mut().gossip;
                gossip.report_message_validation_result(&message_id, &peer, MessageAcceptance::Ignore);
                // Its first message may overtake its answer to the greeting.
                self.introduce(&peer, |introduction| {
                    introduction.has_our_greeting |= introduction.greeting.is_some()
                });
                let Some(link) = self.link_mut(&peer).filter(|link| link.is_up) else { return false };
                link.heard_at = Instant::now();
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
                    Ok(Envelope::Mark(mark)) => {
                        self.publish(
                            inbox_topic(&from),
                            &Envelope::Echo { mark, clock_ms: (self.clock_ms)() },
                        );
                    }
                    Ok(Envelope::Echo { mark, clock_ms }) => self.receive_echo(&from, mark, clock_ms),
                    Err(cause) => tracing::debug!(%from, %cause, "dropped an unreadable envelope"),
                }
            }
            gossipsub::Event::Subscribed { peer_id, topic, .. } if topic == addresses_topic().hash() => {
                self.introduce(&peer_id, |introduction| introduction.has_topics = true);
            }
            _ => {}
        }
        false
    }

    fn handle_fetch(&mut self, event: request_response::Event<Vec<u8>, Vec<u8>>) {
        match event {
            request_response::Event::Message { peer, message, .. } => {
                if let request_response::Message::Response { request_id, .. } = &message {
                    self.fetches.remove(request_id);
                }
                let greeted = self.link_mut(&peer).filter(|link| link.introduction.greeting.is_some());
                let Some(from) = greeted.map(|link| link.peer.key) else { return };
                (self.deliver)(match message {
                    request_response::Message::Request { request, channel, .. } => {
                        Event::Request { from, bytes: request, responder: Responder(channel) }
                    }
                    request_response::Message::Response { response, .. } => {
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
}
