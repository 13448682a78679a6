//! A question that `paxledger doctor` puts to a peer's port in place of the handshake. It needs no key, so it
//! disturbs no running node's links. The answer is not signed, and only a person acts on it.

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use futures::future::BoxFuture;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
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

const PROTOCOL: &str = "/paxledger/probe/1";

/// What a node of the same chain says of itself.
#[derive(Debug)]
#[non_exhaustive]
pub struct Probed {
    pub key: PublicKey,
    pub release: String,
    /// Whether it and this release have a protocol version in common.
    pub is_compatible: bool,
    /// Of its clock over this machine's; 0 within the tolerance.
    pub clock_lead_seconds: i64,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ProbeError {
    #[error("its name does not resolve")]
    UnknownHost,
    #[error("{0}")]
    Unreachable(io::Error),
    #[error("what answers there is not the peer port of a paxledger node")]
    NotANode,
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

/// Whoever does not know the genesis hash learns nothing.
fn question(genesis: &Hash) -> Hash {
    Hash::tagged("paxledger/probe/1", genesis)
}

/// Tries each IP address of a name until one answers.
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
    type Output = (PeerId, noise::Output<T>);
    type Error = noise::Error;
    type Future = BoxFuture<'static, Result<Self::Output, Self::Error>>;

    fn upgrade_inbound(self, stream: T, protocol: Self::Info) -> Self::Future {
        if protocol != PROTOCOL {
            return self.noise.upgrade_inbound(stream, protocol);
        }
        Box::pin(async move {
            self.answer(stream).await?;
            Err(io::Error::other("it was a probe").into())
        })
    }
}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + 'static> OutboundConnectionUpgrade<T> for NoiseOrProbe {
    type Output = (PeerId, noise::Output<T>);
    type Error = noise::Error;
    type Future = BoxFuture<'static, Result<Self::Output, Self::Error>>;

    /// Whichever protocol the listener has picked, only a Noise handshake makes a connection.
    fn upgrade_outbound(self, stream: T, protocol: Self::Info) -> Self::Future {
        self.noise.upgrade_outbound(stream, protocol)
    }
}
