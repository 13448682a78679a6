//! Asking the validators for their heights: to know whether this node is level, and if not, how far it has to go.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use paxledger_crypto::PublicKey;
use paxledger_ledger::Height;
use tokio::task::JoinSet;

use super::requester::Requester;
use super::wire::{Answer, Question};
use crate::peers::Links;
use crate::progress::ProgressTimer;

use crate::limits::SYNC_POLL_INTERVAL;
use crate::view::{ChainView, Freshness, STALE_AFTER};

/// How often a node asks each validator while it is level, and while it is not.
const FRESH_INTERVAL: Duration = Duration::from_secs(1);
const STALE_INTERVAL: Duration = Duration::from_millis(100);
/// However many queries wait for it, a node asks no more often than this.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);

pub async fn run(
    chain: &ChainView,
    freshness: &Freshness,
    links: &Links,
    requester: &Arc<Requester>,
) -> Infallible {
    tokio::select! {
        never = ask_for_heights(chain, freshness, links, requester) => never,
        never = log_progress(chain, freshness) => never,
    }
}

/// What has come of asking one validator.
#[derive(Default)]
struct Probe {
    asked_at: Option<Instant>,
    is_open: bool,
    height: Option<Height>,
}

async fn ask_for_heights(
    chain: &ChainView,
    freshness: &Freshness,
    links: &Links,
    requester: &Arc<Requester>,
) -> Infallible {
    let (mut probes, mut open) = (BTreeMap::<PublicKey, Probe>::new(), JoinSet::new());
    let (genesis, mut wanted_since) = (chain.genesis, freshness.wanted_since());
    loop {
        let interval = if freshness.is_fresh() { FRESH_INTERVAL } else { STALE_INTERVAL };
        let (wanted, validators) = (*wanted_since.borrow_and_update(), chain.validators());
        let linked = links.among(&validators);
        probes.retain(|peer, probe| probe.is_open || linked.contains(peer));
        for peer in linked {
            let probe = probes.entry(peer).or_default();
            if probe.is_open || probe.asked_at.is_some_and(|at| at >= wanted && at.elapsed() < interval) {
                continue;
            }
            (probe.asked_at, probe.is_open) = (Some(Instant::now()), true);
            let (requester, mut blocks) = (requester.clone(), chain.heights());
            open.spawn(async move {
                let Ok(Answer::Height(height)) = requester.ask(peer, Question::Height, genesis).await else {
                    return (peer, None, false);
                };
                let reached = tokio::time::timeout(STALE_AFTER, blocks.wait_for(|own| *own >= height)).await;
                (peer, Some(height), matches!(reached, Ok(Ok(_))))
            });
        }
        tokio::time::sleep(SHORTEST_INTERVAL).await;
        let first = tokio::select! {
            biased;
            Some(done) = open.join_next() => Some(done),
            _ = wanted_since.changed() => None,
            () = tokio::time::sleep(interval / 4) => None,
        };
        for (peer, height, is_level) in
            first.into_iter().chain(std::iter::from_fn(|| open.try_join_next())).flatten()
        {
            let probe = probes.entry(peer).or_default();
            (probe.is_open, probe.height) = (false, height);
            if let Some(asked_at) = probe.asked_at.filter(|_| is_level) {
                freshness.note_level(peer, asked_at);
            }
        }
        // The highest that f + 1 peers claim, or the lowest claim if fewer answer. It is only ever shown.
        let mut heights: Vec<_> = probes.values().filter_map(|probe| probe.height).collect();
        heights.sort_unstable();
        let place = heights.len().saturating_sub(validators.tolerated_faults() + 1);
        freshness.note_network_height(heights.get(place).copied().unwrap_or(0));
    }
}

async fn log_progress(chain: &ChainView, freshness: &Freshness) -> Infallible {
    let height = || chain.height();
    loop {
        let (began, first, mut progress, mut has_reported) =
            (Instant::now(), height(), ProgressTimer::start(), false);
        tokio::time::sleep(SYNC_POLL_INTERVAL).await;
        while !freshness.is_caught_up() {
            let target = freshness.network_height();
            if target > height() && !freshness.is_unobtainable(height() + 1) && progress.is_due() {
                let blocks_a_second = (height() - first) / began.elapsed().as_secs().max(1);
                tracing::info!(height = height(), of = target, blocks_a_second, "catching up");
                has_reported = true;
            }
            tokio::time::sleep(SYNC_POLL_INTERVAL).await;
        }
        if has_reported {
            tracing::info!(height = height(), "caught up");
        }
    }
}
