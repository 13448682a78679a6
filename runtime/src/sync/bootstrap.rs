//! What a node asks of its peers before its replica starts: a state for `--from-snapshot`, and the way to the block
//! that `--trust` pins.

mod download;
mod pinned;

use std::cmp::Reverse;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, ensure};
use paxledger_crypto::{PublicKey, Signer};
use paxledger_genesis::Genesis;
use paxledger_ledger::{Handover, Pin, Snapshot, Trust, ValidatorChain};
use paxledger_p2p::{Command, Commands, Config, Event, Network};
use paxledger_store::{Archive, CertifiedState, DataFolder};
use tokio::task::{JoinSet, block_in_place};
use tokio_util::sync::CancellationToken;

use self::download::download;
use super::requester::{FetchError, Requester};
use super::wire::{Answer, Offer, Question};
use crate::limits::{LARGE_SNAPSHOT_BYTES, LARGE_SNAPSHOT_WAIT, MAX_SNAPSHOT_BYTES, SYNC_POLL_INTERVAL};
use crate::progress::ProgressTimer;
use crate::recovery::Recovered;
use crate::trust::other_history;

const SOURCE_OF: &str = "a snapshot";

/// Gives an unused folder a peer's state. It stays unused if the node is told to stop, or if the chain has no block yet.
pub async fn from_snapshot(
    folder: &DataFolder,
    genesis: &Genesis,
    pin: Option<Pin>,
    config: Config,
    stop: &CancellationToken,
) -> Result<()> {
    let find = async |requester: &Arc<Requester>| {
        if !requester.has_peers() {
            return None;
        }
        tracing::info!("looking for a snapshot; the API is served once this node has one");
        find_state(requester, genesis, pin).await
    };
    let Some((state, handovers)) = with_peers(genesis.outline(), config, stop, find).await?.flatten() else {
        return Ok(());
    };
    block_in_place(|| {
        let archive = Archive::open(folder)?;
        archive.skip_to(state.snapshot.header.height);
        archive.keep_handovers(&handovers)?;
        Ok(archive.save_state(&state)?)
    })
}

/// Fails if the recovered chain does not pass through the pin. False if that cannot be told yet, because the node was
/// told to stop, or because blocks have been stored and the folder must be read again.
pub async fn pass_pin(
    Recovered { archive, stored, certificate, journaled, .. }: &Recovered,
    genesis: &Genesis,
    pin: Pin,
    (data, config): (&Path, Config),
    stop: &CancellationToken,
) -> Result<bool> {
    let own = match pin.height {
        0 => Some(genesis.hash()),
        height if height == stored.header.height => Some(stored.hash),
        // The index knows the block even while it cannot be read, and without a wait for cold storage.
        height if block_in_place(|| archive.height_of(&pin.hash)).is_ok_and(|at| at == Some(height)) => {
            Some(pin.hash)
        }
        height => {
            let head = block_in_place(|| archive.lasting_header(height)).ok().flatten();
            head.map(|(header, _)| header.hash()).or_else(|| journaled.get(&height).copied())
        }
    };
    if let Some(own) = own {
        ensure!(own == pin.hash, other_history(pin));
        return Ok(true);
    }
    let ask = async |requester: &Arc<Requester>| {
        ensure!(
            requester.has_peers(),
            "this node lacks the trusted block {pin}, and has no peer to fetch it from; check --trust"
        );
        if pin.height > stored.header.height {
            return pinned::extend(requester, archive, stored, pin, data).await.map(|()| false);
        }
        // The block is behind a snapshot. This node's last one is genuine if a set from the pin on has decided it.
        let own = stored.state.registry().validators.at(stored.header.height);
        // A false snapshot can list the true validators, but cannot have their signatures.
        let is_by_own =
            |certificate| own.check_certified(&stored.header, certificate, &stored.genesis).is_ok();
        ensure!(certificate.as_ref().is_some_and(is_by_own), other_history(pin));
        tracing::info!(
            "asking the peers for the validators from the trusted block on; the API is served after that"
        );
        loop {
            tokio::time::sleep(SYNC_POLL_INTERVAL).await;
            for (_, offer) in gather_offers(requester, genesis, Some(pin)).await.0 {
                let later = offer.handovers.iter().map(|handover| &handover.next);
                let sets = std::iter::once(genesis.outline().validators()).chain(later);
                let pinned = sets.clone().rfind(|set| set.epoch <= pin.height + 1).map_or(0, |set| set.epoch);
                if offer.header.height >= own.epoch && !pin.is(&offer.header) {
                    ensure!(own.epoch >= pinned && sets.clone().any(|set| set == own), other_history(pin));
                    return Ok(true);
                }
            }
        }
    };
    with_peers(stored, config, stop, ask).await?.unwrap_or(Ok(false))
}

/// Runs `work` with links to the members as of `last`, which get no message of consensus. `None` if the node is told to stop.
async fn with_peers<T>(
    last: &Snapshot,
    config: Config,
    stop: &CancellationToken,
    work: impl AsyncFnOnce(&Arc<Requester>) -> T,
) -> Result<Option<T>> {
    let (commands, queue) = Commands::with_queue();
    let requester =
        Arc::new(Requester::new(config.key.public_key(), !config.seeds.is_empty(), last, commands.clone()));
    let listener = requester.clone();
    let deliver = move |event| {
        // All validators of a new chain may have been started from a snapshot, and each must hear that there is none.
        if let Some(Event::Request { bytes, responder, .. }) = listener.intercept(event)
            && let Some((number, Question::Offer)) = Question::decode(&bytes)
        {
            commands.offer(Command::Answer(responder, Answer::Height(0).encode(number)));
        }
    };
    let network = tokio::spawn(Network::new(config, Box::new(deliver))?.run(queue));
    let result = stop.run_until_cancelled(work(&requester)).await;
    network.abort();
    // Its port must be free for the node's own network.
    let _ = network.await;
    Ok(result)
}

async fn find_state(
    requester: &Arc<Requester>,
    genesis: &Genesis,
    pin: Option<Pin>,
) -> Option<(CertifiedState, Vec<Handover>)> {
    let (mut progress, mut first_large_offer) = (ProgressTimer::start(), None);
    let faults = genesis.outline().validators().tolerated_faults();
    loop {
        tokio::time::sleep(SYNC_POLL_INTERVAL).await;
        let (offers, validators_at_genesis) = gather_offers(requester, genesis, pin).await;
        // No certificate covers an offer's size, so one that is far larger than the others may be a lie, and comes last.
        let smallest = offers.iter().map(|(_, offer)| offer.state_bytes).min().unwrap_or(0);
        if smallest > LARGE_SNAPSHOT_BYTES
            && offers.len() <= faults
            && first_large_offer.get_or_insert_with(Instant::now).elapsed() < LARGE_SNAPSHOT_WAIT
        {
            continue;
        }
        let best = offers
            .into_iter()
            .min_by_key(|(_, offer)| (offer.state_bytes > 2 * smallest, Reverse(offer.header.height)));
        if let Some((peer, mut offer)) = best {
            let handovers = std::mem::take(&mut offer.handovers);
            match download(requester, peer, offer, genesis).await {
                Ok(state) => {
                    tracing::info!(peer = ?requester.name(&peer), height = state.snapshot.header.height, "starting from a snapshot");
                    return Some((state, handovers));
                }
                Err(error) => requester.drop_peer(&peer, SOURCE_OF, error),
            }
        } else if validators_at_genesis > faults {
            tracing::info!("the peers have no block yet, so this node starts from the genesis file");
            return None;
        } else if progress.is_due() {
            tracing::info!("waiting for a peer with a snapshot");
        }
    }
}

/// The certified offers that the pin allows, and how many validators have no block.
async fn gather_offers(
    requester: &Arc<Requester>,
    genesis: &Genesis,
    pin: Option<Pin>,
) -> (Vec<(PublicKey, Offer)>, usize) {
    let mut questions = JoinSet::new();
    for peer in requester.candidates() {
        let (requester, genesis) = (requester.clone(), genesis.hash());
        questions.spawn(async move { (peer, requester.ask(peer, Question::Offer, genesis).await) });
    }
    let (mut offers, mut validators_at_genesis) = (Vec::new(), 0);
    for (peer, answer) in questions.join_all().await {
        match async { check_offer(requester, peer, answer?, genesis, pin).await }.await {
            Ok(Some(offer)) => offers.push((peer, offer)),
            Ok(None) => validators_at_genesis += usize::from(requester.is_validator(&peer)),
            Err(error) => requester.drop_peer(&peer, SOURCE_OF, error),
        }
    }
    (offers, validators_at_genesis)
}

async fn check_offer(
    requester: &Requester,
    peer: PublicKey,
    answer: Answer,
    genesis: &Genesis,
    pin: Option<Pin>,
) -> Result<Option<Offer>, FetchError> {
    match answer {
        Answer::Height(0) => Ok(None),
        Answer::Offer(offer) if offer.state_bytes > MAX_SNAPSHOT_BYTES => {
            Err(FetchError::invalid(format!("its state has more than {MAX_SNAPSHOT_BYTES} bytes")))
        }
        Answer::Offer(offer) => {
            let mut trust = Trust::genesis(genesis.hash());
            match pin {
                Some(pin) if offer.header.height <= pin.height && !pin.is(&offer.header) => {
                    return Err(FetchError::Unavailable);
                }
                // Pruned peers keep these headers too.
                Some(pin) if offer.handovers.iter().any(|handover| pin.is(&handover.header)) => {
                    trust = trust.pinned(pin, None)
                }
                // The pinned block needs no set to vouch for it.
                Some(pin) if !pin.is(&offer.header) => {
                    trust = trust.pinned(pin, Some(pinned::header(requester, peer, pin, genesis).await?))
                }
                _ => {}
            }
            let chain = ValidatorChain::claimed(genesis.outline(), offer.handovers.clone());
            let sets = chain.check(&trust).map_err(FetchError::invalid)?;
            sets[sets.len() - 1]
                .check_certified(&offer.header, &offer.certificate, &genesis.hash())
                .map_err(FetchError::invalid)?;
            Ok(Some(*offer))
        }
        _ => Err(FetchError::invalid("it is no offer")),
    }
}
