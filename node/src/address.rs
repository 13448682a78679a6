//! Inspecting and displaying a peer's multiaddress, without dialling it.

use std::net::{IpAddr, SocketAddr};

use multiaddr::{Multiaddr, Protocol};

fn ip(address: &Multiaddr) -> Option<IpAddr> {
    match address.iter().next()? {
        Protocol::Ip4(ip) => Some(ip.into()),
        Protocol::Ip6(ip) => Some(ip.into()),
        _ => None,
    }
}

pub fn port(address: &Multiaddr) -> Option<u16> {
    address.iter().find_map(|part| if let Protocol::Tcp(port) = part { Some(port) } else { None })
}

/// The IP address and port. `None` if the address has a host name.
pub fn socket(address: &Multiaddr) -> Option<SocketAddr> {
    ip(address).zip(port(address)).map(SocketAddr::from)
}

/// `host:port` where that means the same, and otherwise the whole multiaddress.
pub fn host_and_port(address: &Multiaddr) -> String {
    match (address.iter().next(), port(address)) {
        (Some(Protocol::Dns(name)), Some(port)) => format!("{name}:{port}"),
        _ => socket(address).map_or(address.to_string(), |socket| socket.to_string()),
    }
}

pub fn is_loopback(address: &Multiaddr) -> bool {
    match address.iter().next() {
        Some(Protocol::Dns(name) | Protocol::Dns4(name) | Protocol::Dns6(name)) => name == "localhost",
        _ => ip(address).is_some_and(|ip| ip.is_loopback()),
    }
}

/// False for `0.0.0.0` and port 0, which can only be listened on.
pub fn is_dialable(address: &Multiaddr) -> bool {
    port(address) != Some(0) && !ip(address).is_some_and(|ip| ip.is_unspecified())
}
