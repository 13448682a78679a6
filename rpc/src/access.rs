//! Who may use the API, and how they reach it.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, header};
use axum::middleware::Next;
use axum::response::Response;

use crate::limits::MAX_CONNECTIONS;
use crate::tokens::Scope;
use crate::{Failure, Origin, Reason, Tls, Tokens, response};

const PROBES: [&str; 2] = ["/healthz", "/readyz"];

#[non_exhaustive]
pub struct Access {
    pub tls: Option<Tls>,
    /// With none, whoever reaches the API may read and submit.
    pub tokens: Option<Tokens>,
    pub cors_origins: Vec<Origin>,
    pub max_connections: usize,
}

impl Default for Access {
    fn default() -> Self {
        Self { tls: None, tokens: None, cors_origins: Vec::new(), max_connections: MAX_CONNECTIONS }
    }
}

impl Access {
    pub(crate) fn warn_if_exposed(&self, address: SocketAddr) {
        match (&self.tokens, &self.tls) {
            _ if address.ip().to_canonical().is_loopback() => {}
            (None, _) => tracing::warn!(
                "the API is open to the network without a token: whoever can reach {address} can read the \
                 ledger and load the node; give --tokens"
            ),
            (Some(_), None) => tracing::warn!(
                "tokens cross the network to {address} in the clear; give --tls-cert and --tls-key"
            ),
            (Some(_), Some(_)) => {}
        }
    }
}

/// Whom a request's cost is put down to. It is never a transaction's sender, whom anyone can name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Caller {
    /// By its line in the tokens file.
    Token(usize),
    Address(IpAddr),
}

impl Caller {
    /// One IPv6 host can have a whole /64.
    pub(crate) fn at(address: SocketAddr) -> Self {
        Self::Address(match address.ip().to_canonical() {
            IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into(),
            ip => ip,
        })
    }
}

/// What a request that has been let in carries.
#[derive(Clone, Copy)]
pub(crate) struct Pass {
    pub caller: Caller,
    pub scope: Scope,
}

impl Pass {
    pub fn check_may_submit(self) -> Result<(), Failure> {
        match self.scope {
            Scope::Submit => Ok(()),
            Scope::Read => Err(Reason::Forbidden.because("this token may only read; use a submit token")),
        }
    }
}

/// Replaces the connection's pass by the token's, before any of the body is read.
pub(crate) async fn authenticate(
    State(tokens): State<Arc<Option<Tokens>>>,
    mut request: Request,
    next: Next,
) -> Response {
    if let Some(tokens) = &*tokens
        && !PROBES.contains(&request.uri().path())
    {
        match pass_for(tokens, request.headers()) {
            Ok(pass) => drop(request.extensions_mut().insert(pass)),
            Err(failure) => return response::refuse_at(request.uri(), failure),
        }
    }
    next.run(request).await
}

fn pass_for(tokens: &Tokens, headers: &HeaderMap) -> Result<Pass, Failure> {
    let credentials =
        headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let (_, token) =
        credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).ok_or_else(|| {
            Reason::Unauthorized
                .because("this node needs a token, in the header `Authorization: Bearer TOKEN`")
        })?;
    tokens
        .pass(token.trim())
        .ok_or_else(|| Reason::Unauthorized.because("this node does not know that token"))
}
