//! The network's settings, and the nodes that it links to.

use libp2p::Multiaddr;
use paxledger_crypto::{Hash, PublicKey, SecretKey};

/// The settings for [`crate::Network::new`].
pub struct Config {
    /// The chain's genesis hash. A node with another cannot finish the handshake.
    pub genesis: Hash,
    /// This node's key, which is its identity to its peers.
    pub key: SecretKey,
    /// Every other node that may connect. [`crate::Command::SetPeers`] replaces the list.
    pub peers: Vec<Peer>,
    /// Where to listen: an IP address and a TCP port.
    pub listen: Multiaddr,
    /// The addresses at which peers should dial this node. If empty, they are told those on which it listens.
    pub advertise: Vec<Multiaddr>,
    /// Addresses to dial without knowing whose they are. See [`crate::Command::AdmitUnlisted`].
    pub seeds: Vec<Multiaddr>,
    /// The largest message that this node sends or accepts.
    pub max_message_bytes: usize,
    /// The largest answer to a fetch that it accepts. [`crate::Command::SetMaxAnswerBytes`] changes that.
    pub max_answer_bytes: usize,
    /// The newest version of the rules of execution that this node knows, for its [`crate::Greeting`].
    pub newest_rules: u32,
}

/// A node that may link to this one.
#[derive(Clone, PartialEq, Eq)]
pub struct Peer {
    /// Its name in the log.
    pub name: String,
    /// The key that it must prove in the handshake.
    pub key: PublicKey,
    /// Where to dial it, beside the addresses that it advertises itself. It may be empty.
    pub addresses: Vec<Multiaddr>,
    /// Only validators' messages are relayed, and only their clocks are compared with this node's.
    pub is_validator: bool,
}
