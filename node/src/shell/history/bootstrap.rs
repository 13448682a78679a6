//! `--from-snapshot`: giving an unused folder a peer's state, before the replica starts.

use std::cmp::Reverse;
use std::sync::Arc;

use anyhow::Result;
use paxledger_crypto::{PublicKey, Signer};
use paxledger_genesis::Genesis;
use paxledger_p2p::{Command, Commands, Config, Event, Network};
use paxledger_store::{Archive, CertifiedState, DataFolder};
use tokio::task::{JoinSet, block_in_place};
use tokio_util::sync::CancellationToken;

use super::asker::{Asker, Letdown};
use super::wire::{Answer, Offer, Question};
use crate::progress::Progress;
use crate::shell::limits::{MAX_SNAPSHOT_BYTES, SNAPSHOT_PIECE_BYTES, SYNC_POLL_INTERVAL};

const SOURCE_OF: &str = "a snapshot";

/// Leaves the folder unused if it is told to stop, or if the chain has no block yet.
pub async fn run(
    folder: &DataFolder,
    genesis: &Genesis,
    config: Config,
    stop: &CancellationToken,
) -> Result<()> {
    let (commands, queue) = Commands::with_queue();
    let asker = Arc::new(Asker::new(
        config.key.public_key(),
        !config.seeds.is_empty(),
        genesis.block(),
        commands.clone(),
    ));
    if !asker.has_peers() {
        return Ok(());
    }
    let listener = asker.clone();
    let deliver = move |event| {
        // The validators of a new chain may all have been started in this way.
        if let Some(Event::Request { bytes, responder, .. }) = listener.intercept(event)
            && let Some((number, Question::Offer)) = Question::decode(&bytes)
        {
            commands.offer(Command::Answer(responder, Answer::Height(0).encode(number)));
        }
    };
    let network = tokio::spawn(Network::new(config, Box::new(deliver))?.run(queue));
    tracing::info!("looking for a snapshot; the API is served once this node has one");
    let state = stop.run_until_cancelled(find_state(&asker, genesis)).await;
    network.abort();
    // Its port must be free for the node's own network.
    let _ = network.await;
    let Some(state) = state.flatten() else { return Ok(()) };
    block_in_place(|| {
        let archive = Archive::open(folder)?;
        archive.skip_to(state.snapshot.header.height);
        Ok(archive.save_state(&state)?)
    })
}

async fn find_state(asker: &Arc<Asker>, genesis: &Genesis) -> Option<CertifiedState> {
    let mut progress = Progress::start();
    loop {
        tokio::time::sleep(SYNC_POLL_INTERVAL).await;
        let (offers, validators_at_genesis) = gather_offers(asker, genesis).await;
        // No certificate covers the size, and a liar must not keep the node busy with a vast one.
        let smallest = offers.iter().map(|(_, offer)| offer.state_bytes).min().unwrap_or(0);
        let best = offers
            .into_iter()
            .min_by_key(|(_, offer)| (offer.state_bytes > 2 * smallest, Reverse(offer.header.height)));
        if let Some((peer, offer)) = best {
            match download(asker, peer, offer, genesis).await {
                Ok(state) => {
                    tracing::info!(peer = ?asker.name(&peer), height = state.snapshot.header.height, "starting from a snapshot");
                    return Some(state);
                }
                Err(letdown) => asker.drop_peer(&peer, SOURCE_OF, letdown),
            }
        } else if validators_at_genesis > genesis.block().validators().tolerated_faults() {
            tracing::info!("the peers have no block yet, so this node starts from the genesis file");
            return None;
        } else if progress.is_due() {
            tracing::info!("waiting for a peer with a snapshot");
        }
    }
}

/// The certified offers, and how many validators have no block.
async fn gather_offers(asker: &Arc<Asker>, genesis: &Genesis) -> (Vec<(PublicKey, Offer)>, usize) {
    let mut questions = JoinSet::new();
    for peer in asker.candidates() {
        let (asker, genesis) = (asker.clone(), genesis.hash());
        questions.spawn(async move { (peer, asker.ask(peer, Question::Offer, genesis).await) });
    }
    let (mut offers, mut validators_at_genesis) = (Vec::new(), 0);
    for (peer, answer) in questions.join_all().await {
        match answer.and_then(|answer| check_offer(answer, genesis)) {
            Ok(Some(offer)) => offers.push((peer, offer)),
            Ok(None) => validators_at_genesis += usize::from(asker.is_validator(&peer)),
            Err(letdown) => asker.drop_peer(&peer, SOURCE_OF, letdown),
        }
    }
    (offers, validators_at_genesis)
}

fn check_offer(answer: Answer, genesis: &Genesis) -> Result<Option<Offer>, Letdown> {
    match answer {
        Answer::Height(0) => Ok(None),
        Answer::Offer(offer) if offer.state_bytes > MAX_SNAPSHOT_BYTES => {
            Err(Letdown::lied(format!("its state has more than {MAX_SNAPSHOT_BYTES} bytes")))
        }
        Answer::Offer(offer) => {
            let validators = genesis
                .block()
                .validators()
                .follow(&offer.handovers, &genesis.hash())
                .map_err(Letdown::lied)?;
            validators
                .check_certified(&offer.header, &offer.certificate, &genesis.hash())
                .map_err(Letdown::lied)?;
            Ok(Some(*offer))
        }
        _ => Err(Letdown::lied("it is no offer")),
    }
}

async fn download(
    asker: &Asker,
    peer: PublicKey,
    offer: Offer,
    genesis: &Genesis,
) -> Result<CertifiedState, Letdown> {
    let Offer { header, certificate, state_bytes, .. } = offer;
    let (mut state, mut progress) = (Vec::new(), Progress::start());
    for place in 0..state_bytes.div_ceil(SNAPSHOT_PIECE_BYTES as u64) as u32 {
        let length = SNAPSHOT_PIECE_BYTES.min(state_bytes as usize - state.len());
        match asker.ask(peer, Question::Piece { height: header.height, place }, genesis.hash()).await? {
            Answer::Piece(piece) if piece.len() == length => state.extend(piece),
            _ => return Err(Letdown::lied(format!("it is not piece {place} of the state"))),
        }
        if progress.is_due() {
            tracing::info!(peer = ?asker.name(&peer), bytes = state.len(), of = state_bytes, "fetching a snapshot");
        }
    }
    block_in_place(|| CertifiedState::assemble(header, certificate, &state, genesis.block()))
        .ok_or_else(|| Letdown::lied("the state does not have the certified root"))
}
