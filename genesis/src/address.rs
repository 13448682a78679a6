//! Nodes' network addresses, as people write them.

use std::net::SocketAddr;

use multiaddr::{Multiaddr, Protocol};

/// The text given to [`parse_address`] is not a host with a TCP port. The message lists the accepted forms.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:?} is not an address; write host:port, /ip4/HOST/tcp/PORT, /ip6/HOST/tcp/PORT or /dns/HOST/tcp/PORT"
)]
pub struct AddressError(String);

/// Reads `host:port`, or a multiaddress of a host and a TCP port.
pub fn parse_address(text: &str) -> Result<Multiaddr, AddressError> {
    let (host, port) = host_and_port(text.trim()).ok_or_else(|| AddressError(text.to_owned()))?;
    Ok(Multiaddr::from(host).with(Protocol::Tcp(port)))
}

fn host_and_port(text: &str) -> Option<(Protocol<'static>, u16)> {
    if let Ok(socket) = text.parse::<SocketAddr>() {
        return Some((socket.ip().into(), socket.port()));
    }
    if !text.starts_with('/') {
        let (host, port) = text.rsplit_once(':')?;
        // With nothing but digits and points, it is a mistyped IP address.
        let is_name = host.bytes().any(|byte| !byte.is_ascii_digit() && byte != b'.')
            && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
        return is_name.then_some((Protocol::Dns(host.to_ascii_lowercase().into()), port.parse().ok()?));
    }
    let address: Multiaddr = text.parse().ok()?;
    let mut parts = address.iter().map(Protocol::acquire);
    match (parts.next()?, parts.next()?, parts.next()) {
        (
            host @ (Protocol::Ip4(_)
            | Protocol::Ip6(_)
            | Protocol::Dns(_)
            | Protocol::Dns4(_)
            | Protocol::Dns6(_)),
            Protocol::Tcp(port),
            None | Some(Protocol::P2p(_)),
        ) => Some((host, port)),
        _ => None,
    }
}
