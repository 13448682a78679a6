//! The accept loop. `axum::serve` has no header timeout, no cap on connections and no TCP_NODELAY.

use std::time::Duration;

use axum::Router;
use axum::body::Body;
use futures::TryFutureExt;
use http_body_util::BodyExt;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;

use crate::access::Access;
use crate::connections::{Connections, RequestGuard, Slot};
use crate::limits::{HEADER_TIMEOUT, MAX_HEADER_BYTES, SHUTDOWN_GRACE};
use crate::methods::Api;
use crate::principal::{Principal, Scope, caller_at};
use crate::queries::Queries;
use crate::tls::Tls;
use crate::{Backend, rest};

const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);

#[derive(Clone)]
struct Server {
    routes: TowerToHyperService<Router>,
    tls: Option<Tls>,
    stop: CancellationToken,
}

/// Serves the API until `stop` is cancelled, and then gives unanswered requests 2 s to finish.
///
/// Await it on tokio's multi-threaded runtime: large requests are parsed with `block_in_place`, which needs that.
pub async fn serve(
    listener: TcpListener,
    queries: Queries<impl Backend>,
    access: Access,
    stop: CancellationToken,
) {
    if let Ok(address) = listener.local_addr() {
        access.warn_if_exposed(address);
    }
    let Access { tls, tokens, cors_origins, max_connections } = access;
    let routes = TowerToHyperService::new(rest::router(Api::new(queries), tokens, cors_origins));
    let server = Server { routes, tls, stop: stop.clone() };
    let (mut connections, cut_off) = (Connections::new(max_connections), CancellationToken::new());
    // A connection that outlived this function would keep the node's data folder in use.
    let _cut_off_at_end = cut_off.drop_guard_ref();
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, address)) => {
                let (server, slot) = (server.clone(), connections.admit(caller_at(address)).await);
                tokio::spawn(cut_off.clone().run_until_cancelled_owned(async move {
                    slot.activity.evicted.run_until_cancelled(server.handle_connection(stream, &slot)).await
                }));
            }
            Err(cause) => {
                tracing::warn!(%cause, "cannot accept an HTTP connection");
                tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
            }
        }
    }
    let _ = tokio::time::timeout(SHUTDOWN_GRACE, connections.all_closed()).await;
}

impl Server {
    async fn handle_connection(&self, stream: TcpStream, slot: &Slot) {
        let _ = stream.set_nodelay(true);
        // hyper has no timeout for writing.
        #[cfg(target_os = "linux")]
        let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(crate::limits::BODY_TIMEOUT));
        let Some(tls) = &self.tls else { return self.serve_http(stream, slot).await };
        if let Some(Some(stream)) = self.stop.run_until_cancelled(tls.accept(stream)).await {
            self.serve_http(stream, slot).await;
        }
    }

    async fn serve_http(&self, stream: impl AsyncRead + AsyncWrite + Unpin, slot: &Slot) {
        let service = service_fn(|mut request: Request<Incoming>| {
            request.extensions_mut().insert(Principal { caller: slot.caller, scope: Scope::Submit });
            let busy = slot.activity.begin_request();
            self.routes.call(request).map_ok(|response| response.map(|body| holding(busy, body)))
        });
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT);
        // The buffer's size alone is no exact limit: a head that is whole after a read passes it.
        http.max_header_size(MAX_HEADER_BYTES).max_buf_size(MAX_HEADER_BYTES);
        let mut connection = std::pin::pin!(http.serve_connection(TokioIo::new(stream), service));
        if self.stop.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
}

/// A service is done once it has the head of its answer, but a stream of events goes on in the body.
fn holding(busy: RequestGuard, body: Body) -> Body {
    // Unlike `map_frame`, this keeps the body's length.
    Body::new(body.map_err(move |cause| {
        let _held = &busy;
        cause
    }))
}
