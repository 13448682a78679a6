//! The threads and sockets around the replica.
//!
//! ```text
//! HTTP, libp2p -> verifiers -> driver (replica, journal) -> libp2p
//!                                 |-> books <- HTTP queries
//!                                 '-> archiver -> sled, index <-> history <-> libp2p
//! ```

mod archiver;
mod backend;
pub mod backup_socket;
mod blocks;
mod clock;
mod driver;
mod history;
mod limits;
mod peers;
mod reports;
pub mod startup;
mod verifier;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;

use anyhow::{Result, anyhow};
use paxledger_crypto::{PublicKey, SecretKey, Signer};
use paxledger_genesis::{Genesis, Multiaddr};
use paxledger_p2p::{Network, Peer};
use paxledger_store::DataFolder;
use tokio_util::sync::CancellationToken;

use self::backend::NodeBackend;
use self::clock::Clock;
use self::driver::{Driver, Input};
use self::history::{History, bootstrap};
use self::reports::Reports;
use self::startup::Recovered;

pub struct Settings {
    pub genesis: Genesis,
    pub key: SecretKey,
    pub data: PathBuf,
    pub rpc: SocketAddr,
    pub listen: Multiaddr,
    pub advertise: Vec<Multiaddr>,
    pub seeds: Vec<Multiaddr>,
    pub force_rejoin: bool,
    pub from_snapshot: bool,
    pub access: paxledger_rpc::Access,
}

/// Runs a node until `stop` is cancelled or its disk fails.
pub async fn run(settings: Settings, stop: CancellationToken) -> Result<()> {
    let (validators, me) = (settings.genesis.registry().validators.members(), settings.key.public_key());
    let has_peers = validators.iter().any(|validator| validator.key != me);
    run_to_end(settings, stop).await.map_err(|cause| startup::with_cure(cause, has_peers))
}

async fn run_to_end(settings: Settings, stop: CancellationToken) -> Result<()> {
    let Settings { genesis, key, data, rpc, listen, advertise, seeds, force_rejoin, from_snapshot, access } =
        settings;
    let me = key.public_key();
    let folder = DataFolder::open_for(&data, genesis.hash(), me)?;
    let network_config = || paxledger_p2p::Config {
        genesis: genesis.hash(),
        key: key.clone(),
        peers: peers_of(&genesis),
        listen: listen.clone(),
        advertise: advertise.clone(),
        seeds: seeds.clone(),
        max_message_bytes: limits::max_message_bytes(genesis.registry()),
        max_answer_bytes: limits::max_answer_bytes(genesis.registry()),
    };
    let bind_api = || {
        bind(rpc).map_err(|cause| {
            anyhow!("cannot serve HTTP on {rpc}: {cause}; choose another address with --rpc")
        })
    };
    if from_snapshot && folder.is_unused() {
        // A taken port is reported at once, but no client is left waiting on it meanwhile.
        drop(bind_api()?);
        bootstrap::run(&folder, &genesis, network_config(), &stop).await?;
        if stop.is_cancelled() {
            return Ok(());
        }
    }
    let listener = bind_api()?;
    if force_rejoin {
        tracing::warn!(
            "--force-rejoin is set: if this validator has lost state, it may contradict itself; take the flag off once it is ready"
        );
    }
    let clock = Clock::start();
    let recover = || startup::recover(&folder, &genesis, &key, force_rejoin, clock, &stop);
    let Some(Recovered { archive, journal, stored, unsaved, replica }) =
        tokio::task::block_in_place(recover)?
    else {
        return Ok(());
    };

    let reports = Arc::new(Reports::new(stored, archive));
    let (inputs, input_queue) = crossbeam_channel::bounded(limits::MAX_DRIVER_INPUTS);
    let (network, commands) = tokio::sync::mpsc::channel(limits::MAX_NETWORK_COMMANDS);
    let (archive_jobs, archive_queue) = crossbeam_channel::bounded(limits::MAX_UNARCHIVED_BLOCKS);
    let archiver = spawn("archiver", &stop, {
        let reports = reports.clone();
        move || archiver::run(&reports, &archive_queue, unsaved)
    })?;
    let verifiers = verifier::start(&genesis, reports.clone(), inputs.clone(), clock)?;
    let deliver =
        peers::receiver(&genesis, reports.clone(), verifiers.clone(), inputs.clone(), network.clone())?;
    let history = History::start(&genesis, &me, reports.clone(), network.clone())?;
    let deliver = history.intercept(deliver);
    let mut driver = Driver::new(replica, journal, reports.clone(), network, archive_jobs, clock);
    // Until this is done, the books lack some of what the node reported before it stopped.
    if let Err(cause) = tokio::task::block_in_place(|| driver.settle()) {
        drop(driver);
        return tokio::task::block_in_place(|| join(archiver)).and(Err(cause));
    }

    let network = tokio::spawn(Network::new(network_config(), deliver)?.run(commands));
    let driver = spawn("driver", &stop, move || driver.run(&input_queue))?;
    let history = tokio::spawn({
        let stop = stop.clone();
        async move { stop.run_until_cancelled(history.run()).await.inspect(|_| stop.cancel()) }
    });
    let _backup_socket = backup_socket::serve(&data, reports.clone()).inspect_err(
        |cause| tracing::warn!(%cause, "cannot make the backup socket, so a backup needs this node stopped"),
    );
    announce(&genesis, &me, &reports, listener.local_addr()?, &listen);
    let backend = NodeBackend::new(me, genesis.block().header.clone(), reports, verifiers, stop.clone());
    // It holds every account as it was at first.
    drop(genesis);

    paxledger_rpc::serve(listener, backend, access, stop).await;
    let unmendable = history.await?;
    network.abort();
    tokio::task::block_in_place(|| {
        let _ = inputs.send(Input::Stop);
        let (driven, archived) = (join(driver), join(archiver));
        // When the archiver fails, the driver only knows that it has gone.
        archived.and(driven)
    })?;
    unmendable.map_or(Ok(()), Err)?;
    tracing::info!("stopped");
    Ok(())
}

/// With a backlog for bursts: past the usual 128, a client's connection is retried a second later.
fn bind(address: SocketAddr) -> std::io::Result<tokio::net::TcpListener> {
    let socket =
        if address.is_ipv4() { tokio::net::TcpSocket::new_v4()? } else { tokio::net::TcpSocket::new_v6()? };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(limits::HTTP_BACKLOG)
}

fn peers_of(genesis: &Genesis) -> Vec<Peer> {
    let registry = genesis.registry();
    let members = registry.validators.members().iter().chain(&registry.observers);
    members
        .map(|member| Peer {
            name: member.name.clone(),
            key: member.key,
            addresses: genesis.addresses(&member.key).to_vec(),
            is_validator: registry.validators.voter(&member.key).is_some(),
        })
        .collect()
}

fn announce(genesis: &Genesis, me: &PublicKey, reports: &Reports, rpc: SocketAddr, listen: &Multiaddr) {
    let height = reports.books().last().header.height;
    let chain = &genesis.registry().chain_id;
    tracing::info!(?chain, genesis_hash = %genesis.hash(), height, %listen, "serving the API at http://{rpc}");
    if genesis.registry().member(me).is_none() {
        tracing::warn!(key = %me, "this key is neither a validator's nor an observer's in the genesis file, so peers will refuse it");
    }
}

/// Starts a thread whose end, for whatever cause, stops the node.
fn spawn(
    name: &str,
    stop: &CancellationToken,
    work: impl FnOnce() -> Result<()> + Send + 'static,
) -> Result<JoinHandle<Result<()>>> {
    let stop_at_end = stop.clone().drop_guard();
    Ok(std::thread::Builder::new().name(name.to_owned()).spawn(move || {
        let _stop_at_end = stop_at_end;
        work()
    })?)
}

fn join(thread: JoinHandle<Result<()>>) -> Result<()> {
    thread.join().map_err(|_| anyhow!("a thread of the node panicked"))?
}
