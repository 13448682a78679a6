//! The threads and sockets around the replica.
//!
//! ```text
//! HTTP, libp2p -> verifiers -> driver (replica, journal) -> libp2p
//!                                 |-> books <- HTTP queries
//!                                 '-> archiver -> sled, index <-> history <-> libp2p
//! ```

mod activity;
mod archiver;
mod backend;
pub mod backup_socket;
mod blocks;
mod clock;
mod driver;
mod history;
mod indexes;
mod limits;
mod meters;
mod network_thread;
mod news;
mod peers;
mod reports;
mod roster;
pub mod startup;
mod upgrade;
mod verifier;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;

use anyhow::{Result, anyhow};
use paxledger_consensus::Config;
use paxledger_consensus::limits::LARGEST_FRAME_BYTES;
use paxledger_crypto::{PublicKey, SecretKey, Signer};
use paxledger_genesis::{Genesis, Multiaddr};
use paxledger_ledger::Snapshot;
use paxledger_p2p::{Commands, Network};
use paxledger_store::DataFolder;
use tokio_util::sync::CancellationToken;

use self::backend::NodeBackend;
use self::clock::Clock;
use self::driver::{Driver, Input};
use self::history::{History, bootstrap};
use self::network_thread::NetworkThread;
use self::reports::Reports;
use self::roster::Roster;
use self::startup::Recovered;
use crate::{random, scratch};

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
    pub fast_path: bool,
    pub access: paxledger_rpc::Access,
}

/// Runs a node until `stop` is cancelled or its disk fails.
pub async fn run(settings: Settings, stop: CancellationToken) -> Result<()> {
    let (validators, me) = (settings.genesis.block().validators().members(), settings.key.public_key());
    let has_peers = !settings.seeds.is_empty() || validators.iter().any(|validator| validator.key != me);
    run_to_end(settings, stop).await.map_err(|cause| startup::with_cure(cause, has_peers))
}

async fn run_to_end(settings: Settings, stop: CancellationToken) -> Result<()> {
    let Settings {
        genesis,
        key,
        data,
        rpc,
        listen,
        advertise,
        seeds,
        force_rejoin,
        from_snapshot,
        fast_path,
        access,
    } = settings;
    let me = key.public_key();
    let folder = DataFolder::open_for(&data, genesis.hash(), me)?;
    let roster = Roster::of(&genesis, me);
    let network_config = |last: &Snapshot| paxledger_p2p::Config {
        genesis: genesis.hash(),
        key: key.clone(),
        peers: roster.peers(last),
        listen: listen.clone(),
        advertise: advertise.clone(),
        seeds: seeds.clone(),
        max_message_bytes: LARGEST_FRAME_BYTES as usize,
        max_answer_bytes: limits::max_answer_bytes(&last.state.registry().validators),
        newest_rules: upgrade::newest_rules(),
    };
    let bind_api = || {
        bind(rpc).map_err(|cause| {
            anyhow!("cannot serve HTTP on {rpc}: {cause}; choose another address with --rpc")
        })
    };
    if from_snapshot && folder.is_unused() {
        // A taken port is reported at once, but no client is left waiting on it meanwhile.
        drop(bind_api()?);
        bootstrap::run(&folder, &genesis, network_config(genesis.block()), &stop).await?;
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
    let config = Config {
        genesis: genesis.hash(),
        signer: Arc::new(key.clone()),
        start_id: random::number()?,
        force_rejoin,
        expects_peers: !seeds.is_empty(),
        longest_trigger_wait_ms: None,
        fast_path,
        newest_rules: upgrade::newest_rules(),
    };
    let recover = || startup::recover(&folder, &genesis, config, clock, &stop);
    let Some(Recovered { archive, journal, stored, unsaved, replica }) =
        scratch::run(recover).map_err(startup::with_cure_for_a_full_disk)?
    else {
        return Ok(());
    };

    let stored_height = stored.header.height;
    let reports = Arc::new(Reports::new(stored, archive)?);
    let (inputs, input_queue) = crossbeam_channel::bounded(limits::MAX_DRIVER_INPUTS);
    let (network, commands) = Commands::with_queue();
    let (archive_jobs, archive_queue) = crossbeam_channel::bounded(limits::ARCHIVER_QUEUE_PLACES);
    let archiver = spawn("archiver", &stop, {
        let reports = reports.clone();
        move || archiver::run(&reports, &archive_queue, unsaved)
    })?;
    let verifiers = verifier::start(reports.clone(), inputs.clone(), clock)?;
    let deliver = peers::receiver(reports.clone(), verifiers.clone(), inputs.clone());
    let history = History::start(me, !seeds.is_empty(), reports.clone(), network.clone())?;
    let deliver = history.intercept(deliver);
    let mut driver = Driver::new(replica, journal, reports.clone(), network.clone(), archive_jobs, clock);
    // Until this is done, the books lack some of what the node reported before it stopped.
    if let Err(cause) = scratch::run(|| driver.settle()) {
        drop(driver);
        return tokio::task::block_in_place(|| join(archiver)).and(Err(cause));
    }

    let (_network_thread, network_runtime) = NetworkThread::start()?;
    let links = {
        let _within = network_runtime.enter();
        Network::new(network_config(reports.books().last()), deliver)?
    };
    let roster =
        tokio::spawn(roster.run(reports.clone(), network, history.asker(), verifiers.conduct.clone()));
    let network = network_runtime.spawn(links.run(commands));
    let driver = spawn("driver", &stop, move || driver.run(&input_queue))?;
    let history = tokio::spawn({
        let stop = stop.clone();
        async move { stop.run_until_cancelled(history.run()).await.inspect(|_| stop.cancel()) }
    });
    let _backup_socket = backup_socket::serve(&data, reports.clone()).inspect_err(
        |cause| tracing::warn!(%cause, "cannot make the backup socket, so a backup needs this node stopped"),
    );
    announce(&me, reports.books().last(), listener.local_addr()?, &listen);
    let gaps = tokio::spawn(indexes::fill_gaps(
        reports.clone(),
        genesis.block().clone(),
        stored_height,
        stop.clone(),
    ));
    let backend = NodeBackend::new(me, genesis.block().header.clone(), reports, verifiers, stop.clone());
    // It holds every account as it was at first.
    drop(genesis);

    paxledger_rpc::serve(listener, backend.into_queries(), access, stop).await;
    let unmendable = history.await?;
    gaps.await?;
    roster.abort();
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

fn announce(me: &PublicKey, last: &Snapshot, rpc: SocketAddr, listen: &Multiaddr) {
    let (chain, height) = (&last.state.registry().chain_id, last.header.height);
    tracing::info!(?chain, genesis_hash = %last.genesis, height, %listen, "serving the API at http://{rpc}");
    upgrade::warn(last, true);
    if last.state.registry().member(me).is_none() {
        tracing::warn!(key = %me, "this key is neither a validator's nor an observer's as of block {height}, so peers will refuse it unless a later block lists it");
        if last.state.account(me).is_some() {
            tracing::warn!(
                "it is an account's key; if that is a slip, start with the node's key and a new data folder"
            );
        }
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
