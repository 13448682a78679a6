//! The loop that drives the swarm, and the messages and fetches that pass through it.

mod flow;
mod greetings;
mod links;
mod members;
mod repeats;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use libp2p::gossipsub::{self, MessageAcceptance};
use libp2p::request_response::{self, OutboundRequestId};
use libp2p::swarm::SwarmEvent;
use libp2p::{Multiaddr, PeerId, Swarm};
use paxledger_crypto::PublicKey;
use tokio::time::Instant;

use self::links::{Link, Seed, Target};
use crate::addresses::AddressBook;
use crate::clocks::{WallClock, system_clock_ms};
use crate::codec::{BytesCodec, Request};
use crate::dialer::socket_of;
use crate::envelope::Envelope;
use crate::limits::{
    MAX_FETCH_REQUEST_BYTES, MAX_FETCHES_PER_PEER, MAX_RELAYED_MESSAGE_BYTES, RELAY_BYTES_PER_HEARTBEAT,
    RELAY_CHARGE_BYTES,
};
use crate::swarm::{self, Behaviour, BehaviourEvent, addresses_topic, inbox_topic};
use crate::traffic::Traffic;
use crate::{Command, CommandQueue, Config, DownloadRequest, Event, Greeting, NetworkError, Responder};

/// A node's connections to its peers. Nothing happens until the host spawns [`Self::run`].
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
    traffic: Traffic,
    next_heartbeat: Instant,
    has_warned_of_unlisted_node: bool,
    clock: Arc<dyn WallClock>,
    next_clock_warning: Option<Instant>,
    deliver: Box<dyn FnMut(Event) + Send>,
}

impl Network {
    /// Starts listening, and must be called inside a tokio runtime. The network's loop calls `deliver` for each
    /// event, so it must not block.
    pub fn new(config: Config, deliver: Box<dyn FnMut(Event) + Send>) -> Result<Self, NetworkError> {
        let max_answer_bytes = Arc::new(AtomicUsize::new(config.max_answer_bytes));
        let traffic = Traffic::default();
        let mut swarm = swarm::build(
            &config,
            BytesCodec::new(MAX_FETCH_REQUEST_BYTES, max_answer_bytes.clone()),
            traffic.clone(),
        )?;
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
            traffic,
            next_heartbeat: Instant::now(),
            has_warned_of_unlisted_node: false,
            clock: Arc::new(system_clock_ms),
            next_clock_warning: None,
            deliver,
        };
        config.peers.into_iter().try_for_each(|peer| network.admit(peer, true))?;
        Ok(network)
    }

    /// Uses `clock` in place of the system's when it compares clocks with the peers, and reports their offsets to
    /// it.
    pub fn with_clock(self, clock: Arc<dyn WallClock>) -> Self {
        Self { clock, ..self }
    }

    /// Drives the network until every [`crate::Commands`] of this queue has been dropped.
    pub async fn run(mut self, mut commands: CommandQueue) {
        let mut timer = std::pin::pin!(tokio::time::sleep_until(Instant::now()));
        loop {
            tokio::select! {
                command = commands.next() => match command {
                    Some(command) => {
                        if self.handle_command(command) {
                            timer.as_mut().reset(Instant::now());
                        }
                    }
                    None => return,
                },
                event = self.swarm.select_next_some() => {
                    if self.handle(event) {
                        timer.as_mut().reset(Instant::now());
                    }
                }
                Some((target, addresses)) = self.lookups.next() => self.dial(target, addresses),
                () = &mut timer => timer.as_mut().reset(self.run_timers()),
            }
        }
    }

    /// True if [`Self::run_timers`] may be due sooner than it last said.
    fn handle_command(&mut self, command: Command) -> bool {
        match command {
            Command::Broadcast { bytes, relay } => self.post(None, &[], bytes, relay, false),
            Command::Send { to, bytes, relay } => self.post(Some(to), &[], bytes, relay, false),
            Command::Post { to, except, bytes, relay, may_repeat } => {
                self.post(to, &except, bytes, relay, may_repeat)
            }
            Command::Fetch { from, request } => self.fetch(from, request.into()),
            Command::Download(DownloadRequest { from, request }) => self.fetch(from, request),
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

    fn post(
        &mut self,
        to: Option<PublicKey>,
        except: &[PublicKey],
        bytes: Vec<u8>,
        relay: bool,
        may_repeat: bool,
    ) {
        let mut relay_to: BTreeSet<_> = match to {
            Some(to) => BTreeSet::from([to]),
            None => {
                self.links.values().filter(|link| link.peer.is_validator).map(|link| link.peer.key).collect()
            }
        };
        relay_to.retain(|key| relay && !self.is_linked(key) && !except.contains(key));
        // Any peer may be the one that can pass it on.
        let only = to.filter(|_| relay_to.is_empty());
        let is_for = |key: &PublicKey| only.is_none_or(|only| only == *key) && !except.contains(key);
        self.send_to_all(is_for, &Envelope::Message { relay_to, bytes }, may_repeat);
    }

    fn relay(&mut self, from: &PublicKey, targets: BTreeSet<PublicKey>, bytes: &[u8]) {
        for to in targets.iter().filter(|to| *to != from && bytes.len() <= MAX_RELAYED_MESSAGE_BYTES) {
            let is_reachable = self.links.get(to).is_some_and(|link| link.is_up && link.peer.is_validator);
            let has_budget =
                |link: &&mut Link| link.peer.is_validator && link.relayed_bytes < RELAY_BYTES_PER_HEARTBEAT;
            if is_reachable && let Some(source) = self.links.get_mut(from).filter(has_budget) {
                source.relayed_bytes += bytes.len() + RELAY_CHARGE_BYTES;
                self.send_to_all(|key| key == to, &Envelope::Relayed(bytes.to_vec()), false);
            }
        }
    }

    fn fetch(&mut self, from: PublicKey, request: Request) {
        let Some(link) = self.links.get(&from).filter(|link| link.is_up) else { return };
        let outstanding: Vec<_> =
            self.fetches.values().filter(|(peer, _)| *peer == from).map(|(_, asked)| asked).collect();
        // The asker of a download knows what it has in flight, and may just have broken off the same.
        let is_repeat = request.progress.is_none() && outstanding.contains(&&request.bytes);
        if outstanding.len() < MAX_FETCHES_PER_PEER && !is_repeat {
            let asked = (from, request.bytes.clone());
            self.fetches.insert(self.swarm.behaviour_mut().fetch.send_request(&link.id, request), asked);
        }
    }

    /// True if [`Self::run_timers`] may be due sooner than it last said.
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
                self.advance_setup(&peer, |setup| setup.has_our_greeting |= setup.greeting.is_some());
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
                            &Envelope::Echo { mark, clock_ms: self.clock.now_ms() },
                        );
                    }
                    Ok(Envelope::Echo { mark, clock_ms }) => self.receive_echo(&from, mark, clock_ms),
                    Err(cause) => tracing::debug!(%from, %cause, "dropped an unreadable envelope"),
                }
            }
            gossipsub::Event::Subscribed { peer_id, topic, .. } if topic == addresses_topic().hash() => {
                self.advance_setup(&peer_id, |setup| setup.has_topics = true);
            }
            _ => {}
        }
        false
    }

    fn handle_fetch(&mut self, event: request_response::Event<Request, Vec<u8>>) {
        match event {
            request_response::Event::Message { peer, message, .. } => {
                if let request_response::Message::Response { request_id, .. } = &message {
                    self.fetches.remove(request_id);
                }
                let greeted = self.link_mut(&peer).filter(|link| link.setup.greeting.is_some());
                let Some(from) = greeted.map(|link| link.peer.key) else { return };
                (self.deliver)(match message {
                    request_response::Message::Request { request, channel, .. } => {
                        Event::Request { from, bytes: request.bytes, responder: Responder(channel) }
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
