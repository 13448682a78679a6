//! Builds the parts of a node from its recovered state, gives each the handles that it needs, and runs them.

use std::sync::Arc;

use anyhow::Result;
use paxledger_crypto::{PublicKey, Signer};
use paxledger_ledger::Snapshot;
use paxledger_p2p::{Commands, Network};
use paxledger_store::DataFolder;
use tokio::sync::oneshot;

use crate::admission::Admission;
use crate::certifier::Certifier;
use crate::clock::{self, Clock};
use crate::driver::{Archiver, Driver, Input, Outlets};
use crate::limits::MAX_CHECK_BYTES_IN_FLIGHT;
use crate::limits::MAX_DRIVER_INPUTS;
use crate::peers::{self, Links, Members, NetworkThread, PeerScores};
use crate::pruner::Pruner;
use crate::recovery::Recovered;
use crate::service::Periods;
use crate::service::Service;
use crate::sync::BlockSync;
use crate::telemetry::{DiskUsage, Health, Telemetry};
use crate::threads::Threads;
use crate::view::{ChainView, Freshness, Indexes, fill_history_gaps};
use crate::{Settings, inbound, operator, scratch, upgrade};
use tokio::sync::Semaphore;

/// Runs `action` when it goes out of scope, so that an early return stops what has been started.
struct OnExit<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnExit<F> {
    fn drop(&mut self) {
        self.0();
    }
}

/// Sends the service to `started`, and returns when the node must stop. All `threads` have then been told to end.
pub async fn run(
    settings: Settings,
    folder: DataFolder,
    Recovered { archive, journal, stored, unsaved, replica, .. }: Recovered,
    clock: Clock,
    threads: &mut Threads,
    started: oneshot::Sender<Arc<Service>>,
) -> Result<()> {
    let (me, stop, stored_height) = (settings.key.public_key(), settings.stop.clone(), stored.header.height);
    let _stop_on_return = stop.clone().drop_guard();

    // What the parts share.
    let indexes = Arc::new(Indexes::after(stored.clone()));
    let chain = Arc::new(ChainView::new(stored, archive, folder, stop.clone())?);
    let freshness = Arc::new(Freshness::new(me, chain.clone()));
    let (links, telemetry) = (Arc::new(Links::new(me)), Arc::new(Telemetry::default()));
    let (network, network_queue) = Commands::with_queue();
    let (inputs, input_queue) = crossbeam_channel::bounded(MAX_DRIVER_INPUTS);

    // The way out of the replica: the journal, the read view, the archive and the peers.
    let archiver = Archiver::start(chain.clone(), indexes.clone(), telemetry.clone(), unsaved, threads)?;
    let outlets = Outlets {
        chain: chain.clone(),
        freshness: freshness.clone(),
        links: links.clone(),
        telemetry: telemetry.clone(),
        network: network.clone(),
        archiver,
    };
    let mut driver = Driver::new(replica, journal, outlets, clock.clone());
    // Until this is done, the read view lacks some of what the node reported before it stopped.
    scratch::run(|| driver.settle())?;
    threads.spawn("driver", move || driver.run(&input_queue))?;
    let _stop_driver = OnExit(|| _ = inputs.send(Input::Stop));

    // The way into it: peers' messages and clients' transactions, with their signatures checked.
    let (to_driver, of_invalid) = (inputs.clone(), inputs.clone());
    let scores =
        Arc::new(PeerScores::new(chain.clone(), move |peer| _ = of_invalid.try_send(Input::Invalid(peer))));
    let admission = Admission::new(me, chain.clone(), freshness.clone());
    let verifier_queue = admission.queue();
    let _close_verifier_queue = OnExit(|| verifier_queue.close());
    admission.start_verifiers(
        scores.clone(),
        move |verified| _ = to_driver.send(Input::Verified(verified)),
        threads,
    )?;

    // What peers ask of each other outside consensus.
    let sync = BlockSync::new(me, !settings.seeds.is_empty(), chain.clone(), network.clone());
    let _close_server = OnExit(|| sync.close_server());
    sync.start_server(threads)?;
    let certifier = Certifier::new(settings.key.clone(), chain.clone(), links.clone(), network.clone());

    let members = Members::of(&settings.genesis);
    let deliver = inbound::router(links.clone(), scores.clone(), admission.queue(), inputs.clone());
    let deliver = certifier.intercept(sync.intercept(deliver));
    let config = peers::network_config(&settings, &members, &chain.last());
    let mut network_thread = NetworkThread::start(network_queue, || {
        Ok(Network::new(config, deliver)?.with_clock(Arc::new(clock.clone())))
    })?;
    let sockets = operator::serve(&settings.data, &chain, &inputs);
    announce(&me, &chain.last());

    let health = Arc::new(Health {
        me,
        chain: chain.clone(),
        freshness: freshness.clone(),
        links: links.clone(),
        telemetry: telemetry.clone(),
        disk: Arc::new(DiskUsage::of(&settings.data)),
        clock: clock.clone(),
    });
    let _ = started.send(Arc::new(Service {
        check_room: Semaphore::new(MAX_CHECK_BYTES_IN_FLIGHT),
        periods: Periods::new(inputs.clone(), clock.clone()),
        me,
        genesis: settings.genesis.outline().header.clone(),
        chain: chain.clone(),
        indexes,
        freshness: freshness.clone(),
        links: links.clone(),
        telemetry,
        health: health.clone(),
        admission,
        certifier,
    }));
    let gaps = fill_history_gaps(chain.clone(), settings.genesis.clone(), stored_height, stop.clone());
    let backfill = sync.start_backfill(stop.clone());
    let pruner = Pruner {
        retention: settings.retain,
        chain: chain.clone(),
        freshness: freshness.clone(),
        clock: clock.clone(),
        driver: inputs.clone(),
    }
    .start();
    // The genesis holds every account as it was at first.
    drop(settings);

    let follow_members = |last: &Snapshot| {
        clock.note_validators(last.validators().size());
        scores.follow(last);
        sync.follow(last);
    };
    let ended = tokio::select! {
           () = stop.cancelled() => Ok(()),
           cause = network_thread.failure() => Err(cause),
    never = sync.track_heights(&freshness, &links) => match never {},
           never = members.run(&chain, &freshness, &links, &network, follow_members) => match never {},
           never = health.disk.clone().keep_measuring() => match never {},
           never = health.log_changes() => match never {},
       };
    stop.cancel();
    drop(sockets);
    network_thread.stop().await;
    let (backfilled, indexed, pruned) = (backfill.await, gaps.await, pruner.await);
    ended?;
    backfilled??;
    Ok(indexed.and(pruned)?)
}

/// Warns of whatever in the recovered chain will keep this node from working.
fn announce(me: &PublicKey, last: &Snapshot) {
    upgrade::warn(last, true);
    if let Some(warning) = clock::chain_time_warning(last.header.time_ms) {
        tracing::warn!("{warning}");
    }
    if last.state.registry().member(me).is_none() {
        let height = last.header.height;
        tracing::warn!(key = %me, "this key is neither a validator's nor an observer's as of block {height}, so peers will refuse it unless a later block lists it");
        if last.state.account(me).is_some() {
            tracing::warn!(
                "it is an account's key; if that is a slip, start with the node's key and a new data folder"
            );
        }
    }
}
