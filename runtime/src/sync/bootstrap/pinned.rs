//! `--trust`: making sure that the chain passes through the pinned block, before the node serves or signs anything.
//!
//! A certificate proves nothing if the keys of its set have leaked since. So the blocks up to the pin are fetched
//! from the pin down, where each is named by the hash in the one above.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_genesis::Genesis;
use paxledger_ledger::{CertifiedBlock, CommittedBlock, Header, Height, Pin, Snapshot, decode_exact, encode};
use paxledger_store::Archive;
use tokio::task::block_in_place;

use super::super::requester::{FetchError, Requester};
use super::super::wire::{Answer, Question};
use crate::limits::SYNC_POLL_INTERVAL;
use crate::progress::ProgressTimer;
use crate::trust::{check_block, other_history};

const SOURCE_OF: &str = "the trusted block";

/// Asks `peer` for blocks from `top` down to `oldest`, and gives those that are linked to it by hash. There is at least one.
async fn blocks_down(
    requester: &Requester,
    peer: PublicKey,
    top: Pin,
    oldest: Height,
    genesis: Hash,
) -> Result<Vec<Arc<CertifiedBlock>>, FetchError> {
    let Answer::Blocks(mut blocks) =
        requester.ask(peer, Question::BlocksDown { newest: top.height, oldest }, genesis).await?
    else {
        return Err(FetchError::invalid("it is no list of blocks"));
    };
    blocks.truncate(usize::try_from(top.height - oldest + 1).unwrap_or(usize::MAX));
    let mut next = top;
    for CertifiedBlock { block, .. } in blocks.iter().map(Arc::as_ref) {
        if !next.is(&block.header) || !block.is_whole() {
            return Err(FetchError::invalid(format!(
                "its block {} is not the one that --trust leads to",
                next.height
            )));
        }
        next = Pin::new(next.height - 1, block.header.parent);
    }
    if blocks.is_empty() { Err(FetchError::Unavailable) } else { Ok(blocks) }
}

/// The pinned block's header, from `peer`.
pub async fn header(
    requester: &Requester,
    peer: PublicKey,
    pin: Pin,
    genesis: &Genesis,
) -> Result<Header, FetchError> {
    if pin.height == 0 {
        return Ok(genesis.outline().header.clone());
    }
    let blocks = blocks_down(requester, peer, pin, pin.height, genesis.hash()).await;
    if let Err(FetchError::Unavailable) = blocks {
        tracing::warn!(
            peer = ?requester.name(&peer),
            "a peer lacks the trusted block; if all have pruned it, give --trust a newer one"
        );
    }
    Ok(blocks?[0].block.header.clone())
}

/// Stores the blocks after `stored` up to the pin. They wait in a nameless file in `data` until all have come.
pub async fn extend(
    requester: &Requester,
    archive: &Archive,
    stored: &Snapshot,
    pin: Pin,
    data: &Path,
) -> Result<()> {
    let no_room = || format!("cannot keep the blocks up to the trusted one in {}", data.display());
    let (mut spool, mut lengths) = (tempfile::tempfile_in(data).with_context(no_room)?, Vec::new());
    let (mut next, mut progress, oldest) = (pin, ProgressTimer::start(), stored.header.height + 1);
    tracing::info!(
        from = oldest,
        to = pin.height,
        "fetching the blocks up to the trusted one; the API is served after that"
    );
    while next.height >= oldest {
        if progress.is_due() {
            tracing::info!(left = next.height - oldest + 1, "waiting for the blocks up to the trusted one");
        }
        let Some(&peer) = requester.candidates().first() else {
            tokio::time::sleep(SYNC_POLL_INTERVAL).await;
            continue;
        };
        match blocks_down(requester, peer, next, oldest, stored.genesis).await {
            Ok(blocks) => {
                let (lowest, bytes) = (&blocks[blocks.len() - 1].block.header, encode(&blocks));
                block_in_place(|| spool.write_all(&bytes)).with_context(no_room)?;
                lengths.push(bytes.len());
                next = Pin::new(lowest.height - 1, lowest.parent);
            }
            Err(error) => requester.drop_peer(&peer, SOURCE_OF, error),
        }
    }
    ensure!(next.hash == stored.hash, other_history(pin));
    let mut end = lengths.iter().sum::<usize>();
    let mut last = stored.clone();
    for length in lengths.into_iter().rev() {
        end -= length;
        for mut certified in block_in_place(|| read(&spool, end, length, &last.genesis))?.into_iter().rev() {
            // A certificate is outside its block's hash, so a peer may have spoilt it.
            while let Err(cause) = block_in_place(|| check_block(&certified, &last)) {
                certified = another_copy(requester, &certified.block.header, &cause).await;
            }
            last = block_in_place(|| last.replay(&certified.block))?;
            block_in_place(|| archive.append(&CommittedBlock { certified, left_out: Vec::new() }))?;
        }
        tokio::task::yield_now().await;
    }
    Ok(block_in_place(|| archive.sync())?)
}

fn read(
    spool: &File,
    offset: usize,
    length: usize,
    genesis: &Hash,
) -> std::io::Result<Vec<Arc<CertifiedBlock>>> {
    let mut bytes = vec![0; length];
    spool.read_exact_at(&mut bytes, offset as u64)?;
    decode_exact(&bytes, genesis)
}

/// Passes over the peer that is first in line, which is where the spoilt copy came from, and asks the next.
async fn another_copy(requester: &Requester, header: &Header, cause: &anyhow::Error) -> Arc<CertifiedBlock> {
    tracing::warn!(height = header.height, %cause, "asking for another copy of a block");
    if let Some(first) = requester.candidates().first() {
        requester.drop_peer(first, SOURCE_OF, FetchError::Unavailable);
    }
    loop {
        let Some(&peer) = requester.candidates().first() else {
            tokio::time::sleep(SYNC_POLL_INTERVAL).await;
            continue;
        };
        match blocks_down(
            requester,
            peer,
            Pin::new(header.height, header.hash()),
            header.height,
            header.genesis,
        )
        .await
        {
            Ok(mut blocks) => return blocks.swap_remove(0),
            Err(error) => requester.drop_peer(&peer, SOURCE_OF, error),
        }
    }
}
