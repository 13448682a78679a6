//! The accept loop. `axum::serve` has no header timeout, no cap on connections and no TCP_NODELAY.

use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use crate::body::BodyBudget;
use crate::limits::{HEADER_TIMEOUT, MAX_CONNECTIONS, MAX_HEADER_BYTES, SHUTDOWN_GRACE};
use crate::methods::Api;
use crate::{Access, Backend, rest};

const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);

/// Serves the API until `stop` is cancelled. It needs tokio's multi-threaded runtime.
pub async fn serve(listener: TcpListener, backend: impl Backend, _access: Access, stop: CancellationToken) {
    if let Some(address) = listener.local_addr().ok().filter(|address| !address.ip().is_loopback()) {
        tracing::warn!("the API is open to the network: whoever can reach {address} can read the ledger");
    }
    let service = TowerToHyperService::new(rest::router(Api { backend, bodies: BodyBudget::new() }));
    let connections = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let accept = async || (connections.clone().acquire_owned().await, listener.accept().await);
    while let Some((place, accepted)) = stop.run_until_cancelled(accept()).await {
        let stream = match accepted {
            Ok((stream, _)) => stream,
            Err(cause) => {
                tracing::warn!(%cause, "cannot accept an HTTP connection");
                tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
                continue;
            }
        };
        let (service, stop) = (service.clone(), stop.clone());
        tokio::spawn(async move {
            let _place = place;
            let _ = stream.set_nodelay(true);
            // hyper has no timeout for writing.
            #[cfg(target_os = "linux")]
            let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(crate::limits::BODY_TIMEOUT));
            let mut http = http1::Builder::new();
            http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(MAX_HEADER_BYTES);
            let mut connection = std::pin::pin!(http.serve_connection(TokioIo::new(stream), service));
            if stop.run_until_cancelled(connection.as_mut()).await.is_none() {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
            }
        });
    }
    let _ = tokio::time::timeout(SHUTDOWN_GRACE, connections.acquire_many(MAX_CONNECTIONS as u32)).await;
}
