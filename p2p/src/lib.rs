//! Moves bytes between a ledger's nodes over libp2p: TCP, Noise and yamux, with gossipsub for messages and address
//! records, and request-response for fetches. It does not read the bytes. Any message may be lost on the way, and the
//! protocol above makes up for that.
//!
//! ```text
//! host --Command--> Commands --> CommandQueue --> Network::run <==> peers
//! host <--Event---- the `deliver` callback <------------+
//! ```
//!
//! The host makes a [`Network`] and a [`Commands::with_queue`], and spawns [`Network::run`] on a tokio runtime. The
//! network then dials every peer, and dials again whenever a connection is lost. A connection becomes a **link** once
//! the two nodes have proved their keys, and their [`Greeting`]s show a protocol version in common. Only listed keys
//! may connect, and whoever answers at a seed address. Messages go straight to each peer. They are not gossiped on,
//! except that a validator's may be relayed once to another validator to which it has no link.
//!
//! Promised: every public item, the greeting, and the bytes on the wire within one protocol version.

#![warn(missing_docs)]

mod addresses;
mod clocks;
mod codec;
mod command;
mod config;
mod dialer;
mod download;
mod envelope;
mod greeting;
mod limits;
mod network;
mod probe;
mod queue;
mod swarm;
mod traffic;

pub use clocks::WallClock;
pub use command::{Command, DownloadRequest, Event, Responder};
pub use config::{Config, Peer};
pub use download::Download;
pub use greeting::{Greeting, PROTOCOL_VERSIONS};
pub use libp2p::Multiaddr;
pub use network::Network;
pub use probe::{ProbeError, Probed, probe};
pub use queue::{CommandQueue, Commands};

/// Why [`Network::new`] has failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum NetworkError {
    /// The node cannot listen on [`Config::listen`], most often because the port is taken.
    #[error("cannot listen for peers on {address}: {cause}; choose another address with --listen")]
    Listen {
        /// The address that was asked for.
        address: Multiaddr,
        /// What the system or libp2p said.
        cause: String,
    },
    /// libp2p has refused a key or a setting.
    #[error("cannot set up libp2p: {0}")]
    Setup(String),
}
