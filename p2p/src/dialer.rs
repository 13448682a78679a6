//! Backoff and name resolution for dialling. Gossipsub neither discovers peers nor dials them again, so this crate
//! does.

use std::net::SocketAddr;
use std::time::Duration;

use libp2p::Multiaddr;
use libp2p::multiaddr::Protocol;
use tokio::time::Instant;

use crate::limits::{DIAL_TIMEOUT, FIRST_REDIAL, LONGEST_REDIAL};

/// Doubles the pause between attempts up to a cap, and never gives up.
pub(crate) struct Backoff {
    pub next: Instant,
    pause: Duration,
}

impl Backoff {
    pub fn new() -> Self {
        Self { next: Instant::now(), pause: FIRST_REDIAL }
    }

    /// True if an attempt is due, which the caller must then make.
    pub fn attempt(&mut self, now: Instant) -> bool {
        let is_due = self.next <= now;
        if is_due {
            self.next = now + self.pause;
            self.pause = LONGEST_REDIAL.min(2 * self.pause);
        }
        is_due
    }
}

pub(crate) fn socket_of(address: &Multiaddr) -> Option<SocketAddr> {
    let mut parts = address.iter();
    match (parts.next()?, parts.next()?) {
        (Protocol::Ip4(ip), Protocol::Tcp(port)) => Some((ip, port).into()),
        (Protocol::Ip6(ip), Protocol::Tcp(port)) => Some((ip, port).into()),
        _ => None,
    }
}

/// Looks names up afresh, with the system's resolver: libp2p's own fails without `/etc/resolv.conf`.
pub(crate) async fn resolve(addresses: Vec<Multiaddr>) -> Vec<Multiaddr> {
    let mut sockets: Vec<SocketAddr> =
        futures::future::join_all(addresses.iter().map(resolve_one)).await.concat();
    sockets.sort_unstable();
    sockets.dedup();
    sockets
        .into_iter()
        .map(|socket| Multiaddr::from(socket.ip()).with(Protocol::Tcp(socket.port())))
        .collect()
}

async fn resolve_one(address: &Multiaddr) -> Vec<SocketAddr> {
    let mut parts = address.iter();
    let (name, port, is_wanted): (_, _, fn(&SocketAddr) -> bool) = match (parts.next(), parts.next()) {
        (Some(Protocol::Dns(name)), Some(Protocol::Tcp(port))) => (name, port, |_| true),
        (Some(Protocol::Dns4(name)), Some(Protocol::Tcp(port))) => (name, port, SocketAddr::is_ipv4),
        (Some(Protocol::Dns6(name)), Some(Protocol::Tcp(port))) => (name, port, SocketAddr::is_ipv6),
        _ => return socket_of(address).into_iter().collect(),
    };
    match tokio::time::timeout(DIAL_TIMEOUT, tokio::net::lookup_host((&*name, port))).await {
        Ok(Ok(sockets)) => sockets.filter(is_wanted).collect(),
        _ => Vec::new(),
    }
}
