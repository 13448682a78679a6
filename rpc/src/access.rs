//! Who may use the API, and how they reach it.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, header};
use axum::middleware::Next;
use axum::response::Response;

use crate::cors::Origin;
use crate::limits::MAX_CONNECTIONS;
use crate::principal::Principal;
use crate::tls::Tls;
use crate::tokens::Tokens;
use crate::{Failure, Reason, response};

const PROBES: [&str; 2] = ["/healthz", "/readyz"];

/// Who may use the API, and how they connect. Start from `Access::default()`, which is plain HTTP and open to all.
#[non_exhaustive]
pub struct Access {
    /// With `None`, the API is plain HTTP, and tokens cross the network in the clear.
    pub tls: Option<Tls>,
    /// With `None`, whoever reaches the API may read and submit.
    pub tokens: Option<Tokens>,
    /// The web pages, other than the node's own, that a browser may let call the API.
    pub cors_origins: Vec<Origin>,
    /// How many connections may be open at once; at least 1. At the limit, a new connection evicts one from the address
    /// that has the most.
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

/// If the node has tokens, replaces the connection's principal with the token's, before any of the body is read.
pub(crate) async fn authenticate(
    State(tokens): State<Arc<Option<Tokens>>>,
    mut request: Request,
    next: Next,
) -> Response {
    if let Some(tokens) = &*tokens
        && !PROBES.contains(&request.uri().path())
    {
        match principal_of(tokens, request.headers()) {
            Ok(principal) => drop(request.extensions_mut().insert(principal)),
            Err(failure) => return response::refuse_at(request.uri(), failure),
        }
    }
    next.run(request).await
}

fn principal_of(tokens: &Tokens, headers: &HeaderMap) -> Result<Principal, Failure> {
    let credentials =
        headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let (_, token) =
        credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).ok_or_else(|| {
            Reason::Unauthorized
                .because("this node needs a token, in the header `Authorization: Bearer TOKEN`")
        })?;
    tokens
        .look_up(token.trim())
        .ok_or_else(|| Reason::Unauthorized.because("this node does not know that token"))
}
