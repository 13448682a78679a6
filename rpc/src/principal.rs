//! Who has made a request, and what they may do.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use crate::{Caller, Failure, Reason};

/// What a token allows. `Submit` includes `Read`.
#[derive(Clone, Copy)]
pub(crate) enum Scope {
    Read,
    Submit,
}

/// The authenticated caller of a request. Every request carries one in its extensions.
#[derive(Clone, Copy)]
pub(crate) struct Principal {
    pub caller: Caller,
    pub scope: Scope,
}

impl Principal {
    pub fn authorize(self, required: Scope) -> Result<(), Failure> {
        match (required, self.scope) {
            (Scope::Read, _) | (Scope::Submit, Scope::Submit) => Ok(()),
            (Scope::Submit, Scope::Read) => {
                Err(Reason::Forbidden.because("this token may only read; use a submit token"))
            }
        }
    }
}

/// The caller behind a connection. An IPv6 address counts by its /64, since one host can have all of that.
pub(crate) fn caller_at(address: SocketAddr) -> Caller {
    Caller::Address(match address.ip().to_canonical() {
        IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into(),
        ip => ip,
    })
}
