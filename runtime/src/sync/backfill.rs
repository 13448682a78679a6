//! Fetching missing blocks: those behind a snapshot, and those that turn out to be damaged.
//! It goes from the newest down, so that each is named by a block that the node already trusts.

use std::ops::RangeInclusive;
use std::time::Instant;

use anyhow::{Context, Result, anyhow, bail};
use paxledger_crypto::Hash;
use paxledger_ledger::{CommittedBlock, Height, Snapshot};
use paxledger_store::StoreError;
use tokio::task::block_in_place;

use super::requester::{FetchError, Requester};
use super::speeds::Speeds;
use super::wire::{Answer, Question};

use crate::limits::SYNC_POLL_INTERVAL;
use crate::progress::ProgressTimer;
use crate::trust::check_block;
use crate::view::{CANNOT_STORE, ChainView};

/// Returns why the node must stop.
pub async fn run(chain: &ChainView, requester: &Requester) -> anyhow::Error {
    loop {
        if let Err(cause) = fetch_all_missing(chain, requester).await {
            return cause;
        }
        tokio::time::sleep(SYNC_POLL_INTERVAL).await;
    }
}

async fn fetch_all_missing(chain: &ChainView, requester: &Requester) -> Result<()> {
    let (archive, mut progress, mut fetched) = (&chain.archive, ProgressTimer::start(), 0);
    let (mut speeds, mut has_reread) = (Speeds::default(), false);
    for round in 0.. {
        if archive.has_damaged_index() {
            bail!(
                "the index is damaged, so the node stops; run `paxledger node` again, and it builds a new one"
            );
        }
        if block_in_place(|| archive.reread_missing()).context(CANNOT_STORE)? > 0 {
            has_reread = true;
            tokio::task::yield_now().await;
            continue;
        }
        // The ranges take turns, so that one which no peer has does not hold up the others.
        let missing = archive.missing();
        let Some(run) = missing.runs().nth(round % missing.runs().len().max(1)) else { break };
        if !requester.has_peers() {
            return if archive.has_found_damage() {
                Err(anyhow!(StoreError::Missing(missing)))
            } else {
                Ok(())
            };
        }
        match fetch_newest_of(run, chain, requester, &mut speeds).await? {
            0 => tokio::time::sleep(SYNC_POLL_INTERVAL).await,
            count => fetched += count,
        }
        if progress.is_due() && fetched > 0 {
            // Synced now and then, so that a restart does not fetch them all again.
            block_in_place(|| archive.sync()).context(CANNOT_STORE)?;
            tracing::info!(fetched, left = archive.missing().count(), "fetching missing blocks");
        }
    }
    if fetched > 0 || has_reread {
        block_in_place(|| archive.sync()).context(CANNOT_STORE)?;
        tracing::info!(fetched, "this node has all its blocks");
    }
    Ok(())
}

/// Fetches and stores one answer's worth of blocks from the top of `run`, and returns how many that were.
async fn fetch_newest_of(
    run: RangeInclusive<Height>,
    chain: &ChainView,
    requester: &Requester,
    speeds: &mut Speeds,
) -> Result<usize> {
    let (oldest, newest) = run.clone().into_inner();
    let Some(peer) = speeds.choose(requester.candidates(), Instant::now()) else { return Ok(0) };
    let Some(hash) = block_in_place(|| hash_of_missing(chain, newest)) else { return Ok(0) };
    let last = chain.last();
    let asked_at = Instant::now();
    let answer = requester.ask(peer, Question::BlocksDown { newest, oldest }, last.genesis).await;
    let time = asked_at.elapsed();
    block_in_place(|| match answer.and_then(|answer| check(answer, run, hash, &last)) {
        Ok(blocks) => {
            let sizes = blocks.iter().filter_map(|settled| borsh::object_length(&settled.certified).ok());
            speeds.note(peer, sizes.sum(), time, Instant::now());
            blocks.iter().try_for_each(|settled| chain.archive.mend(settled)).context(CANNOT_STORE)?;
            Ok(blocks.len())
        }
        Err(error) => {
            speeds.note(peer, 0, time, Instant::now());
            requester.drop_peer(&peer, "old blocks", error);
            Ok(0)
        }
    })
}

/// The hash that a missing block must have, from the block above it. `None` if that has just gone missing too.
fn hash_of_missing(chain: &ChainView, height: Height) -> Option<Hash> {
    let last = chain.last();
    if last.header.height == height {
        Some(last.hash)
    } else {
        Some(chain.header(height + 1).ok()??.0.parent)
    }
}

fn check(
    answer: Answer,
    run: RangeInclusive<Height>,
    mut hash: Hash,
    last: &Snapshot,
) -> Result<Vec<CommittedBlock>, FetchError> {
    let Answer::Blocks(blocks) = answer else { return Err(FetchError::invalid("it is no list of blocks")) };
    if blocks.is_empty() {
        return Err(FetchError::Unavailable);
    }
    let mut checked = Vec::new();
    for (certified, height) in blocks.into_iter().zip(run.rev()) {
        if certified.block.header.hash() != hash {
            return Err(FetchError::invalid(format!("block {height} is not the one that the chain names")));
        }
        check_block(&certified, last)
            .with_context(|| format!("block {height}"))
            .map_err(FetchError::invalid)?;
        hash = certified.block.header.parent;
        // Which transactions a peer saw superseded or expired is not covered by the block's hash, so it is not fetched.
        checked.push(CommittedBlock { certified, left_out: Vec::new() });
    }
    Ok(checked)
}
