//! What a node is started with.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;

use multiaddr::Protocol;
use paxledger_crypto::{SecretKey, Signer};
use paxledger_genesis::{Genesis, Multiaddr};
use paxledger_ledger::Pin;
use paxledger_store::{Retention, StoreOptions};
use tokio_util::sync::CancellationToken;

/// What a node is started with. Make it with [`Settings::new`], and then set the fields that you need.
#[non_exhaustive]
pub struct Settings {
    /// The ledger to run. A data folder that belongs to another is refused.
    pub genesis: Genesis,
    /// The key of a validator or an observer. Only one process may ever run with it at a time: two would sign
    /// conflicting votes, which the ledger records as evidence.
    pub key: SecretKey,
    /// The data folder, which is made if need be and locked while the node runs.
    pub data: PathBuf,
    /// Where to listen for peers. The default is the port that the genesis file gives this key, or else any free one.
    pub listen: Multiaddr,
    /// The addresses to tell peers. If there are any, peers are told no others.
    pub advertise: Vec<Multiaddr>,
    /// Addresses of members to dial, beside those in the genesis file.
    pub seeds: Vec<Multiaddr>,
    /// Lets a validator that has lost its data vote again before a quorum has answered it. It may then contradict
    /// its earlier votes, so set this for one start only, when the others cannot make blocks without it.
    pub force_rejoin: bool,
    /// With an unused data folder, start from a peer's newest state and fetch the older blocks afterwards.
    pub from_snapshot: bool,
    /// A block that the chain must pass through, so that retired validators' keys cannot show another history.
    pub trust: Option<Pin>,
    /// How much of the chain to keep. Older blocks are deleted for good. `None` prunes nothing.
    pub retain: Option<Retention>,
    /// How the blocks are kept.
    pub store: StoreOptions,
    /// Cancelling this stops the node, even while it is starting. The node never cancels it.
    pub stop: CancellationToken,
    /// Off only for the baseline of `paxledger bench`, in which every transaction waits for its block.
    #[doc(hidden)]
    pub fast_path: bool,
}

impl Settings {
    /// The settings of a node that finds its peers through the genesis file.
    pub fn new(genesis: Genesis, key: SecretKey, data: impl Into<PathBuf>) -> Self {
        Self {
            listen: default_listen(genesis.addresses(&key.public_key())),
            genesis,
            key,
            data: data.into(),
            advertise: Vec::new(),
            seeds: Vec::new(),
            force_rejoin: false,
            from_snapshot: false,
            trust: None,
            retain: None,
            store: StoreOptions::default(),
            stop: CancellationToken::new(),
            fast_path: true,
        }
    }
}

/// The genesis port on every interface, since the address there may be a router's. A loopback address stays one.
fn default_listen(hints: &[Multiaddr]) -> Multiaddr {
    let listen_for = |hint: &Multiaddr| {
        let mut parts = hint.iter();
        let ip: IpAddr = match parts.next()? {
            Protocol::Ip4(ip) if ip.is_loopback() => ip.into(),
            Protocol::Ip6(ip) if ip.is_loopback() => ip.into(),
            Protocol::Dns(name) | Protocol::Dns4(name) if name == "localhost" => Ipv4Addr::LOCALHOST.into(),
            Protocol::Ip6(_) | Protocol::Dns6(_) => Ipv6Addr::UNSPECIFIED.into(),
            _ => Ipv4Addr::UNSPECIFIED.into(),
        };
        Some((ip, parts.next()?.acquire()))
    };
    let widest = hints.iter().filter_map(listen_for).min_by_key(|(ip, _)| ip.is_loopback());
    let (ip, port) = widest.unwrap_or((Ipv4Addr::UNSPECIFIED.into(), Protocol::Tcp(0)));
    Multiaddr::from(ip).with(port)
}
