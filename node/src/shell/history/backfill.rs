//! Fetching missing blocks: those behind a snapshot, and those that turn out to be damaged.
//! It goes from the newest down, so that each is named by a block that the node already trusts.

use std::ops::RangeInclusive;

use anyhow::{Context, Result, anyhow, bail};
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, Settled, Snapshot};
use paxledger_store::StoreError;
use tokio::task::block_in_place;

use super::asker::{Asker, Letdown};
use super::wire::{Answer, Question};
use crate::progress::Progress;
use crate::shell::archiver::CANNOT_STORE;
use crate::shell::limits::SYNC_POLL_INTERVAL;
use crate::shell::reports::Reports;
use crate::trust::check_block;

/// Returns why the node must stop.
pub async fn run(reports: &Reports, asker: &Asker) -> anyhow::Error {
    loop {
        if let Err(cause) = fetch_all_missing(reports, asker).await {
            return cause;
        }
        tokio::time::sleep(SYNC_POLL_INTERVAL).await;
    }
}

async fn fetch_all_missing(reports: &Reports, asker: &Asker) -> Result<()> {
    let (archive, mut progress, mut fetched) = (&reports.archive, Progress::start(), 0);
    for round in 0.. {
        if archive.has_damaged_index() {
            bail!(
                "the index is damaged, so the node stops; run `paxledger node` again, and it builds a new one"
            );
        }
        // In turn, so that a run which no peer has does not hold up the others.
        let missing = archive.missing();
        let Some(run) = missing.runs().nth(round % missing.runs().len().max(1)) else { break };
        if !asker.has_peers() {
            return if archive.has_found_damage() {
                Err(anyhow!(StoreError::Missing(missing)))
            } else {
                Ok(())
            };
        }
        match fetch_newest_of(run, reports, asker).await? {
            0 => tokio::time::sleep(SYNC_POLL_INTERVAL).await,
            count => fetched += count,
        }
        if progress.is_due() && fetched > 0 {
            // So that a restart does not fetch them again.
            block_in_place(|| archive.sync()).context(CANNOT_STORE)?;
            tracing::info!(fetched, left = archive.missing().count(), "fetching missing blocks");
        }
    }
    if fetched > 0 {
        block_in_place(|| archive.sync()).context(CANNOT_STORE)?;
        tracing::info!(fetched, "this node has all its blocks");
    }
    Ok(())
}

/// Returns how many it has stored.
async fn fetch_newest_of(run: RangeInclusive<Height>, reports: &Reports, asker: &Asker) -> Result<usize> {
    let (oldest, newest) = run.clone().into_inner();
    let Some(&peer) = asker.candidates().first() else { return Ok(0) };
    let Some(hash) = block_in_place(|| hash_of_missing(reports, newest)) else { return Ok(0) };
    let last = reports.books().last().clone();
    let answer = asker.ask(peer, Question::BlocksDown { newest, oldest }, last.genesis).await;
    block_in_place(|| match answer.and_then(|answer| check(answer, run, hash, &last)) {
        Ok(blocks) => {
            blocks.iter().try_for_each(|settled| reports.archive.mend(settled)).context(CANNOT_STORE)?;
            Ok(blocks.len())
        }
        Err(letdown) => {
            asker.drop_peer(&peer, "old blocks", letdown);
            Ok(0)
        }
    })
}

/// `None` if the block above has just gone missing too.
fn hash_of_missing(reports: &Reports, height: Height) -> Option<Hash> {
    let last = reports.books().last().clone();
    if last.header.height == height {
        Some(last.hash)
    } else {
        Some(reports.header(height + 1).ok()??.0.parent)
    }
}

fn check(
    answer: Answer,
    run: RangeInclusive<Height>,
    mut hash: Hash,
    last: &Snapshot,
) -> Result<Vec<Settled>, Letdown> {
    let Answer::Blocks(blocks) = answer else { return Err(Letdown::lied("it is no list of blocks")) };
    if blocks.is_empty() {
        return Err(Letdown::Lacks);
    }
    let mut checked = Vec::new();
    for (certified, height) in blocks.into_iter().zip(run.rev()) {
        if certified.block.header.hash() != hash {
            return Err(Letdown::lied(format!("block {height} is not the one that the chain names")));
        }
        check_block(&certified, last).with_context(|| format!("block {height}")).map_err(Letdown::lied)?;
        hash = certified.block.header.parent;
        // A peer's verdicts could not be checked, so they are not fetched.
        checked.push(Settled { certified, left_out: Vec::new() });
    }
    Ok(checked)
}
