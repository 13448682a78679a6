//! Runs a node with the HTTP API in front of it.

use std::net::SocketAddr;

use anyhow::{Result, anyhow};
use paxledger_client::query::GetStatus;
use paxledger_crypto::Signer;
use paxledger_rpc::{Access, Queries};
use paxledger_runtime::{Node, Settings};
use paxledger_store::{DataFolder, GenesisSummary, StoreError};
use tokio::net::{TcpListener, TcpSocket};
use tokio_util::sync::CancellationToken;

/// Room for bursts of connections. Past the usual 128, a client's connection is retried a second later.
const HTTP_BACKLOG: u32 = 4_096;

/// All that `paxledger node` is told.
pub struct Setup {
    pub node: Settings,
    pub rpc: SocketAddr,
    pub access: Access,
    /// That of the genesis file, if the data folder lacks it.
    pub summary: Option<GenesisSummary>,
}

/// Returns once `stop` is cancelled, or the node has stopped by itself.
pub async fn run(
    Setup { node: mut settings, rpc, access, summary }: Setup,
    stop: CancellationToken,
) -> Result<()> {
    // A taken port is reported before a long start. If the folder is taken too, this node is running already.
    let listener = bind(rpc).map_err(|cause| {
        match DataFolder::open_for(&settings.data, settings.genesis.hash(), settings.key.public_key()) {
            Err(in_use @ StoreError::InUse(_)) => in_use.into(),
            _ => cause,
        }
    })?;
    // A start that has to wait for peers must not leave clients waiting on an open port.
    let listener = Some(listener).filter(|_| !settings.from_snapshot && settings.trust.is_none());
    let (listen, data) = (settings.listen.clone(), settings.data.clone());
    settings.stop = stop;
    let node = match Node::start(settings).await {
        Err(cause) if cause.is_cancelled() => return Ok(()),
        started => started?,
    };
    if let Some(Err(cause)) = summary.map(|summary| summary.write(&data)) {
        tracing::warn!("the next start will read the whole genesis file again: {cause}");
    }
    let (listener, status) =
        (listener.map_or_else(|| bind(rpc), Ok)?, node.query(GetStatus::new()).await?.answer);
    let (chain, genesis_hash, height, rpc) =
        (status.chain_id, status.genesis_hash, status.height, listener.local_addr()?);
    tracing::info!(?chain, %genesis_hash, height, %listen, "serving the API at http://{rpc}");
    paxledger_rpc::serve(listener, node.query_table(Queries::of), access, node.stopping()).await;
    let stopped = node.stopped().await;
    // The process ends now. All is on disk, and freeing a large state or closing the stores would only delay that.
    std::mem::forget(node);
    stopped?;
    tracing::info!("stopped");
    Ok(())
}

fn bind(address: SocketAddr) -> Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(HTTP_BACKLOG)
    };
    listen().map_err(|cause| {
        anyhow!("cannot serve HTTP on {address}: {cause}; choose another address with --rpc")
    })
}
