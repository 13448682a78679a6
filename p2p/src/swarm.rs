//! How libp2p is set up, and why.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use libp2p::allow_block_list::{self, AllowedPeers};
use libp2p::connection_limits::{self, ConnectionLimits};
use libp2p::gossipsub::{
    self, CallbackSubscriptionFilter, IdentTopic, IdentityTransform, MaxCountSubscriptionFilter, TopicHash,
};
use libp2p::request_response::{self, ProtocolSupport};
use libp2p::swarm::NetworkBehaviour;
use libp2p::{PeerId, StreamProtocol, Swarm, SwarmBuilder, identity, noise, tcp, yamux};
use paxledger_crypto::{PublicKey, Signer};

use crate::codec::BytesCodec;
use crate::greeting::GREETING_PROTOCOL;
use crate::limits::{
    DIAL_TIMEOUT, LONGEST_FETCH, LONGEST_QUEUEING, MAX_FETCHES_PER_PEER, MAX_HANDSHAKES, MAX_QUEUED_MESSAGES,
    MAX_REQUEST_BYTES,
};
use crate::traffic::Traffic;
use crate::{Config, NetworkError};

/// The receiver holds its size limit against its whole read buffer, not against one message.
const READ_HEADROOM_BYTES: usize = 64 << 10;

type Gossip = gossipsub::Behaviour<
    IdentityTransform,
    MaxCountSubscriptionFilter<CallbackSubscriptionFilter<fn(&TopicHash) -> bool>>,
>;

// The guards come first, so that the others never hear of a connection that is refused.
#[derive(NetworkBehaviour)]
pub(crate) struct Behaviour {
    pub allowed: allow_block_list::Behaviour<AllowedPeers>,
    limits: connection_limits::Behaviour,
    pub greetings: request_response::Behaviour<BytesCodec>,
    pub gossip: Gossip,
    pub fetch: request_response::Behaviour<BytesCodec>,
}

pub(crate) fn consensus_topic() -> IdentTopic {
    IdentTopic::new("consensus")
}

pub(crate) fn addresses_topic() -> IdentTopic {
    IdentTopic::new("addresses")
}

/// A message for one node goes on a topic of its own: a request would first spend a round trip on opening a stream.
pub(crate) fn inbox_topic(node: &PublicKey) -> IdentTopic {
    IdentTopic::new(format!("to/{node}"))
}

pub(crate) fn peer_id(node: &PublicKey) -> Result<PeerId, NetworkError> {
    Ok(identity::PublicKey::from(identity::ed25519::PublicKey::try_from_bytes(&node.0).map_err(setup)?)
        .to_peer_id())
}

/// An Ed25519 key is short enough to stand in its peer id unhashed.
pub(crate) fn key_of(peer: &PeerId) -> Option<PublicKey> {
    let key = identity::PublicKey::try_decode_protobuf(peer.as_ref().digest()).ok()?;
    Some(PublicKey(key.try_into_ed25519().ok()?.to_bytes()))
}

fn is_known_topic(topic: &TopicHash) -> bool {
    let is_inbox = topic.as_str().strip_prefix("to/").is_some_and(|key| key.len() == 64);
    is_inbox || [consensus_topic(), addresses_topic()].iter().any(|known| known.hash() == *topic)
}

fn setup(cause: impl ToString) -> NetworkError {
    NetworkError::Setup(cause.to_string())
}

pub(crate) fn build(
    config: &Config,
    codec: BytesCodec,
    traffic: Traffic,
) -> Result<Swarm<Behaviour>, NetworkError> {
    let keypair = identity::Keypair::ed25519_from_bytes(config.key.seed()).map_err(setup)?;
    // With the genesis hash in the prologue, a node of another chain cannot finish the handshake.
    let noise = |key: &_| noise::Config::new(key).map(|noise| noise.with_prologue(config.genesis.0.to_vec()));
    let (genesis, key) = (config.genesis, config.key.public_key());
    let noise =
        |keypair: &_| noise(keypair).map(|noise| crate::probe::NoiseOrProbe { noise, genesis, key, traffic });
    let behaviour = behaviour(config, codec)?;
    Ok(SwarmBuilder::with_existing_identity(keypair)
        .with_tokio()
        .with_tcp(tcp::Config::new().nodelay(true), noise, yamux::Config::default)
        .map_err(setup)?
        .with_behaviour(|_| behaviour)
        .map_err(setup)?
        .with_swarm_config(|swarm| swarm.with_idle_connection_timeout(Duration::from_secs(u32::MAX.into())))
        .with_connection_timeout(DIAL_TIMEOUT)
        .build())
}

fn behaviour(config: &Config, codec: BytesCodec) -> Result<Behaviour, NetworkError> {
    // Two for each peer, or two nodes that dial each other at once would both fail.
    let limits = ConnectionLimits::default()
        .with_max_established_per_peer(Some(2))
        .with_max_pending_incoming(Some(MAX_HANDSHAKES));
    let fetch = request_response::Behaviour::with_codec(
        codec,
        [(StreamProtocol::new("/paxledger/fetch/1"), ProtocolSupport::Full)],
        request_response::Config::default()
            .with_request_timeout(LONGEST_FETCH)
            .with_max_concurrent_streams(2 * MAX_FETCHES_PER_PEER),
    );
    let greetings = request_response::Behaviour::with_codec(
        BytesCodec::new(MAX_REQUEST_BYTES, Arc::new(MAX_REQUEST_BYTES.into())),
        [(StreamProtocol::new(GREETING_PROTOCOL), ProtocolSupport::Full)],
        request_response::Config::default(),
    );
    Ok(Behaviour {
        allowed: allow_block_list::Behaviour::default(),
        limits: connection_limits::Behaviour::new(limits),
        greetings,
        gossip: gossip(config)?,
        fetch,
    })
}

/// There is no mesh: the sender floods each message to its peers and nobody forwards it, so it is
/// sent N-1 times, not (N-1)² times. That leaves no duplicates to suppress, and each message gets
/// a fresh id. With ids from the content, a resend would be dropped as a duplicate, and a faulty
/// member could get another's message dropped by sending a copy first.
fn gossip(config: &Config) -> Result<Gossip, NetworkError> {
    let messages = AtomicU64::new(0);
    let settings = gossipsub::ConfigBuilder::default()
        .protocol_id("/paxledger/gossip/1", gossipsub::Version::V1_1)
        // Messages carry their own signatures.
        .validation_mode(gossipsub::ValidationMode::Anonymous)
        .validate_messages()
        .message_id_fn(move |_| messages.fetch_add(1, Ordering::Relaxed).to_le_bytes().into())
        .duplicate_cache_time(Duration::from_secs(1))
        .flood_publish(true)
        .mesh_outbound_min(0)
        .mesh_n_low(0)
        .mesh_n(0)
        .mesh_n_high(0)
        .gossip_lazy(0)
        .gossip_factor(0.0)
        .history_length(1)
        .history_gossip(0)
        .max_transmit_size(config.max_message_bytes + READ_HEADROOM_BYTES)
        .connection_handler_queue_len(MAX_QUEUED_MESSAGES)
        .publish_queue_duration(LONGEST_QUEUEING)
        .build()
        .map_err(setup)?;
    let own = [consensus_topic(), addresses_topic(), inbox_topic(&config.key.public_key())];
    let known = MaxCountSubscriptionFilter {
        filter: CallbackSubscriptionFilter(is_known_topic as fn(&TopicHash) -> bool),
        max_subscribed_topics: own.len(),
        max_subscriptions_per_request: own.len(),
    };
    let mut gossip = gossipsub::Behaviour::new_with_subscription_filter(
        gossipsub::MessageAuthenticity::Anonymous,
        settings,
        known,
    )
    .map_err(setup)?;
    for topic in &own {
        gossip.subscribe(topic).map_err(setup)?;
    }
    Ok(gossip)
}
