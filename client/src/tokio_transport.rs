//! The async transport: hyper on tokio.

use std::error::Error;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;
use futures::{TryStreamExt, stream};
use http_body_util::{BodyExt, Full};
use hyper::StatusCode;
use hyper::body::{Bytes, Incoming};
use hyper_rustls::{ConfigBuilderExt, HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::{ClientConfig, RootCertStore};
use tokio::time::{Instant, timeout_at};
use ureq::tls::Certificate;

use crate::transport::{Body, Request, Transport};

/// Well below the 60 s after which a node closes an idle connection, so that no request meets one as it closes.
const IDLE_TIMEOUT: Duration = Duration::from_secs(15);
const MAX_IDLE_CONNECTIONS_PER_NODE: usize = 64;
const TIMED_OUT: &str = "timeout";

pub(crate) struct TokioTransport(Client<HttpsConnector<HttpConnector>, Full<Bytes>>);

impl TokioTransport {
    /// With no `roots`, it trusts the same public certificate authorities as the blocking client.
    pub fn trusting(roots: Option<RootCertStore>) -> Arc<dyn Transport> {
        #[expect(deprecated, reason = "ring has no post-quantum key exchange, and neither has a node's API")]
        let provider = rustls::crypto::ring::default_provider();
        let tls = ClientConfig::builder_with_provider(Arc::new(provider))
            .with_safe_default_protocol_versions()
            .expect("ring supports the default versions of TLS");
        let tls = match roots {
            Some(roots) => tls.with_root_certificates(roots),
            None => tls.with_webpki_roots(),
        };
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(tls.with_no_client_auth())
            .https_or_http()
            .enable_http1()
            .wrap_connector(tcp);
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIMEOUT)
            .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS_PER_NODE)
            .build(connector);
        Arc::new(Self(client))
    }
}

/// hyper's own message names only the stage that failed, and leaves the cause to its sources.
fn describe(error: impl Error + 'static) -> String {
    let causes = std::iter::successors(Some(&error as &dyn Error), |&cause| cause.source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

fn read_until(deadline: Instant, body: Incoming) -> Body {
    let chunks = stream::try_unfold(body.into_data_stream(), move |mut chunks| async move {
        match timeout_at(deadline, chunks.try_next()).await {
            Ok(Ok(chunk)) => Ok(chunk.map(|chunk| (chunk, chunks))),
            Ok(Err(cause)) => Err(io::Error::other(describe(cause))),
            Err(_) => Err(io::Error::new(io::ErrorKind::TimedOut, TIMED_OUT)),
        }
    });
    Box::pin(Box::pin(chunks).into_async_read())
}

impl Transport for TokioTransport {
    fn send<'a>(&'a self, request: Request<'a>) -> BoxFuture<'a, Result<(StatusCode, Body), String>> {
        Box::pin(async move {
            let deadline = Instant::now() + request.timeout;
            let body = Full::new(Bytes::copy_from_slice(request.body.unwrap_or_default()));
            let request = request.head().body(body).map_err(|cause| cause.to_string())?;
            let response = timeout_at(deadline, self.0.request(request)).await.map_err(|_| TIMED_OUT)?;
            let (head, body) = response.map_err(describe)?.into_parts();
            Ok((head.status, read_until(deadline, body)))
        })
    }

    fn run_for<'a>(&self, limit: Duration, task: BoxFuture<'a, ()>) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            let _ = tokio::time::timeout(limit, task).await;
        })
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        tokio::spawn(task);
    }

    fn with_roots(&self, roots: &[Certificate<'static>]) -> Arc<dyn Transport> {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(roots.iter().map(|root| root.der().into()));
        Self::trusting(Some(store))
    }
}
