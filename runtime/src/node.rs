//! Starting a node: its supervisor thread opens the data folder, runs the parts, and stops them again.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use paxledger_consensus::Config;
use paxledger_crypto::Signer;
use paxledger_store::DataFolder;
use tokio::sync::{oneshot, watch};

use crate::clock::Clock;
use crate::limits::BACKGROUND_THREADS;
use crate::peers::Members;
use crate::recovery::{self, Recovered};
use crate::service::Service;
use crate::sync::bootstrap;
use crate::threads::{Threads, panicked};
use crate::{NodeError, NodeHandle, Settings, peers, scratch, upgrade, wiring};

/// A validator or an observer that runs inside this process. See [`Node::start`].
#[non_exhaustive]
pub struct Node;

impl Node {
    /// Opens the data folder, recovers the node's state from it, and starts the node on threads of its own.
    ///
    /// It returns once the node can answer, which is before it has found its peers: see [`NodeHandle::ready`]. With
    /// `from_snapshot` or `trust` it may have to wait for peers first. Dropping the future stops the node. Any tokio
    /// runtime with its timer enabled may call this and the handle's methods.
    pub async fn start(mut settings: Settings) -> Result<NodeHandle, NodeError> {
        settings.stop = settings.stop.child_token();
        let stop_on_drop = settings.stop.clone().drop_guard();
        let ((started, service), (ended, mut outcome)) = (oneshot::channel(), watch::channel(None));
        let supervisor =
            move || ended.send_replace(Some(supervise(settings, started).map_err(NodeError::new)));
        std::thread::Builder::new()
            .name("supervisor".to_owned())
            .spawn(supervisor)
            .map_err(NodeError::new)?;
        match service.await {
            Ok(service) => Ok(NodeHandle::new(service, outcome, stop_on_drop)),
            Err(_) => Err(crate::handle::ending(&mut outcome).await.err().unwrap_or(NodeError::CANCELLED)),
        }
    }
}

/// Returns once every thread of the node has ended.
fn supervise(settings: Settings, started: oneshot::Sender<Arc<Service>>) -> Result<()> {
    let _stop_at_end = settings.stop.clone().drop_guard();
    let (validators, me) = (settings.genesis.outline().validators().members(), settings.key.public_key());
    let has_peers = !settings.seeds.is_empty() || validators.iter().any(|validator| validator.key != me);
    // A runtime of its own, so that the node works the same under any that the application has.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(BACKGROUND_THREADS)
        .thread_name("background")
        .enable_all()
        .build()?;
    let mut threads = Threads::new(settings.stop.clone());
    let run = async {
        let (folder, clock) = (
            DataFolder::open_for(&settings.data, settings.genesis.hash(), me)?,
            Clock::start(&settings.data),
        );
        match recover(&settings, &folder, &clock).await? {
            Some(recovered) => wiring::run(settings, folder, recovered, clock, &mut threads, started).await,
            None => Ok(()),
        }
    };
    // After a panic too, the other threads must end before the caller hears of it.
    let ran = std::panic::catch_unwind(AssertUnwindSafe(|| runtime.block_on(run)));
    let ran = ran.unwrap_or_else(|_| Err(panicked()));
    // Its tasks hold senders of the threads' queues. A name look-up that hangs must not hold up the stop.
    runtime.shutdown_background();
    threads.join().and(ran).map_err(|cause| recovery::with_cure(cause, has_peers))
}

/// Brings the folder to where the replica can start, with the help of peers if the settings ask for that. `None` if
/// the node was told to stop meanwhile.
async fn recover(settings: &Settings, folder: &DataFolder, clock: &Clock) -> Result<Option<Recovered>> {
    let Settings { genesis, key, trust, stop, .. } = settings;
    let members = Members::of(genesis);
    if settings.from_snapshot && folder.is_unused() {
        let network = peers::network_config(settings, &members, genesis.outline());
        bootstrap::from_snapshot(folder, genesis, *trust, network, stop).await?;
        if stop.is_cancelled() {
            return Ok(None);
        }
    }
    if settings.force_rejoin {
        tracing::warn!(
            "--force-rejoin is set: if this validator has lost state, it may contradict itself; take the flag off once it is ready"
        );
    }
    let config = Config {
        genesis: genesis.hash(),
        signer: Arc::new(key.clone()),
        start_id: getrandom::u64().map_err(|cause| anyhow!("the system gave no random bytes: {cause}"))?,
        force_rejoin: settings.force_rejoin,
        expects_peers: !settings.seeds.is_empty(),
        longest_trigger_wait_ms: None,
        fast_path: settings.fast_path,
        newest_rules: upgrade::newest_rules(),
    };
    // Fetching the blocks up to the pin changes the folder, which is then read again. It is read once even if the
    // node has been told to stop, so that what is wrong with it is reported.
    loop {
        let recover = || recovery::recover(folder, &settings.store, genesis, config.clone(), clock, stop);
        let Some(recovered) = scratch::run(recover).map_err(recovery::with_cure_for_a_full_disk)? else {
            return Ok(None);
        };
        let Some(pin) = *trust else { return Ok(Some(recovered)) };
        if pin.height < recovered.archive.oldest_height() && recovered.archive.has_passed(pin) {
            return Ok(Some(recovered));
        }
        let network = peers::network_config(settings, &members, &recovered.stored);
        if bootstrap::pass_pin(&recovered, genesis, pin, (&settings.data, network), stop).await? {
            if settings.retain.is_some() {
                recovered.archive.note_passed(pin)?;
            }
            return Ok(Some(recovered));
        } else if stop.is_cancelled() {
            return Ok(None);
        }
    }
}
