//! `paxledger doctor`'s check of a peer's port. A probe takes the place of the handshake and needs no key, so it
//! disturbs no running node's links. The answer is not signed, so only a person should act on it.

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use futures::future::BoxFuture;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, TryFutureExt};
use libp2p::core::UpgradeInfo;
use libp2p::core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade};
use libp2p::{Multiaddr, PeerId, noise, tcp};
use multistream_select::{Version, dialer_select_proto};
use paxledger_crypto::{Hash, PublicKey};
use tokio::time::timeout;

use crate::PROTOCOL_VERSIONS;
use crate::clocks::{lead_seconds, system_clock_ms};
use crate::dialer::{resolve, socket_of};
use crate::limits::{DIAL_TIMEOUT, MAX_REQUEST_BYTES};
use crate::traffic::{Counted, Traffic};

const PROTOCOL: &str = "/paxledger/probe/1";

/// What a node of the same chain says about itself. None of it is verified.
#[derive(Debug)]
#[non_exhaustive]
pub struct Probed {
    /// The key that it claims.
    pub key: PublicKey,
    /// Its release, such as `0.1.0`.
    pub release: String,
    /// Whether it and this release have a protocol version in common.
    pub is_compatible: bool,
    /// How far its clock is ahead of this machine's, or behind if negative. A difference of up to 5 s counts as 0.
    pub clock_lead_seconds: i64,
}

/// Why [`probe`] has found no node of this chain at an address.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ProbeError {
    /// The host name gives no IP address.
    #[error("its name does not resolve")]
    UnknownHost,
    /// The connection failed or timed out.
    #[error("{0}")]
    Unreachable(io::Error),
    /// Something accepts connections there, but does not speak the probe's protocol.
    #[error("what answers there is not the peer port of a paxledger node")]
    NotANode,
    /// A node answers, but has another genesis hash.
    #[error("it runs another chain")]
    OtherChain,
}

#[derive(BorshSerialize, BorshDeserialize)]
struct Answer {
    key: PublicKey,
    clock_ms: u64,
    protocol_versions: (u32, u32),
    release: String,
}

/// What a probe sends. It is derived from the genesis hash, so that whoever does not know the chain learns nothing
/// from the answer.
fn question(genesis: &Hash) -> Hash {
    Hash::tagged("paxledger/probe/1", genesis)
}

/// Asks the node at `address` who it is. For a host name, it tries each IP address until one accepts the
/// connection.
pub async fn probe(address: &Multiaddr, genesis: &Hash) -> Result<Probed, ProbeError> {
    let mut failure = ProbeError::UnknownHost;
    for socket in resolve(vec![address.clone()]).await.iter().filter_map(socket_of) {
        let connected = timeout(DIAL_TIMEOUT, tokio::net::TcpStream::connect(socket)).await;
        match connected.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())) {
            Ok(stream) => {
                let asked = timeout(DIAL_TIMEOUT, ask(tcp::tokio::TcpStream(stream), genesis)).await;
                let asked = asked.map_err(|_| ProbeError::Unreachable(io::ErrorKind::TimedOut.into()))?;
                return asked.map_err(|_| ProbeError::NotANode)?.ok_or(ProbeError::OtherChain);
            }
            Err(cause) => failure = ProbeError::Unreachable(cause),
        }
    }
    Err(failure)
}

async fn ask(stream: tcp::tokio::TcpStream, genesis: &Hash) -> io::Result<Option<Probed>> {
    let (_, mut stream) = dialer_select_proto(stream, [PROTOCOL], Version::V1).await?;
    let (asked_ms, mut bytes) = (system_clock_ms(), Vec::new());
    stream.write_all(&question(genesis).0).await?;
    stream.flush().await?;
    stream.take(MAX_REQUEST_BYTES as u64).read_to_end(&mut bytes).await?;
    // A later release may add fields at the end.
    let answer = Option::<Answer>::deserialize(&mut &bytes[..])?;
    Ok(answer.map(|Answer { key, clock_ms, protocol_versions: (oldest, newest), release }| Probed {
        key,
        release,
        is_compatible: oldest <= *PROTOCOL_VERSIONS.end() && *PROTOCOL_VERSIONS.start() <= newest,
        clock_lead_seconds: lead_seconds(asked_ms, clock_ms, system_clock_ms()),
    }))
}

/// The handshake, for a listener that answers probes too. To libp2p, a probe is a handshake that has failed.
#[derive(Clone)]
pub(crate) struct NoiseOrProbe {
    pub noise: noise::Config,
    pub genesis: Hash,
    pub key: PublicKey,
    pub traffic: Traffic,
}

impl NoiseOrProbe {
    async fn answer(self, mut stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
        let mut asked = Hash::ZERO;
        stream.read_exact(&mut asked.0).await?;
        let answer = (asked == question(&self.genesis)).then(|| Answer {
            key: self.key,
            clock_ms: system_clock_ms(),
            protocol_versions: PROTOCOL_VERSIONS.into_inner(),
            release: env!("CARGO_PKG_VERSION").to_owned(),
        });
        stream.write_all(&borsh::to_vec(&answer)?).await?;
        stream.close().await
    }
}

impl UpgradeInfo for NoiseOrProbe {
    type Info = &'static str;
    type InfoIter = Vec<&'static str>;

    fn protocol_info(&self) -> Self::InfoIter {
        self.noise.protocol_info().chain([PROTOCOL]).collect()
    }
}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + 'static> InboundConnectionUpgrade<T> for NoiseOrProbe {
    type Output = (PeerId, Counted<noise::Output<T>>);
    type Error = noise::Error;
    type Future = BoxFuture<'static, Result<Self::Output, Self::Error>>;

    fn upgrade_inbound(self, stream: T, protocol: Self::Info) -> Self::Future {
        if protocol != PROTOCOL {
            return Box::pin(
                self.noise.upgrade_inbound(stream, protocol).map_ok(move |done| self.traffic.count(done)),
            );
        }
        Box::pin(async move {
            self.answer(stream).await?;
            Err(io::Error::other("it was a probe").into())
        })
    }
}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + 'static> OutboundConnectionUpgrade<T> for NoiseOrProbe {
    type Output = (PeerId, Counted<noise::Output<T>>);
    type Error = noise::Error;
    type Future = BoxFuture<'static, Result<Self::Output, Self::Error>>;

    /// Whichever protocol the listener has picked, only a Noise handshake makes a connection.
    fn upgrade_outbound(self, stream: T, protocol: Self::Info) -> Self::Future {
        Box::pin(self.noise.upgrade_outbound(stream, protocol).map_ok(move |done| self.traffic.count(done)))
    }
}
