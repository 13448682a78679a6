//! Moves bytes between a ledger's nodes over libp2p: TCP, Noise and yamux, gossipsub for messages
//! and address records, and request-response for fetches. Only listed keys may connect,
//! and whoever answers at a seed address.
//!
//! Anything may be lost on the way. The protocol above repairs that.
//!
//! Promised: every public item, the greeting, and the bytes on the wire within one protocol version.

mod addresses;
mod clocks;
mod codec;
mod dialer;
mod envelope;
mod greeting;
mod limits;
mod network;
mod probe;
mod queue;
mod swarm;

pub use greeting::{Greeting, PROTOCOL_VERSIONS};
pub use libp2p::Multiaddr;
pub use network::{Command, Config, Event, Network, Peer, Responder};
pub use probe::{ProbeError, Probed, probe};
pub use queue::{CommandQueue, Commands};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum NetworkError {
    #[error("cannot listen for peers on {address}: {cause}; choose another address with --listen")]
    Listen { address: Multiaddr, cause: String },
    #[error("cannot set up libp2p: {0}")]
    Setup(String),
}
