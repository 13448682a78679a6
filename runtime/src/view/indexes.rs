//! What queries know of accounts beyond the state: their histories, and who holds each asset.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

use anyhow::Result;
use parking_lot::RwLock;
use paxledger_crypto::PublicKey;
use paxledger_ledger::{AssetId, Block, Height, Snapshot, State};
use paxledger_store::{Archive, Holding, StoreError};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::chain::ChainView;
use crate::limits::SYNC_POLL_INTERVAL;
use crate::progress::ProgressTimer;

pub struct Indexes {
    /// The last block that is indexed, and the state after it. It changes under the lock on `holders`.
    last: watch::Sender<Snapshot>,
    holders: RwLock<BTreeSet<(AssetId, PublicKey)>>,
}

fn holders_in(state: &State) -> BTreeSet<(AssetId, PublicKey)> {
    state.accounts().flat_map(|(key, account)| account.assets().map(|asset| (asset, *key))).collect()
}

impl Indexes {
    pub fn after(last: Snapshot) -> Self {
        Self { holders: RwLock::new(holders_in(&last.state)), last: watch::Sender::new(last) }
    }

    /// Adds the next block, which the archive has.
    pub fn add(&self, archive: &Archive, block: &Block, after: &Snapshot) -> Result<(), StoreError> {
        let before = self.last.borrow().clone();
        assert_eq!(before.hash, block.header.parent, "blocks are stored in order");
        let mut changes = BTreeMap::new();
        let touched = archive.add_to_history(&before.state, block, &after.state)?;
        let keys: Vec<_> = touched.iter().map(|(key, ..)| *key).collect();
        for ((account, asset, earlier), now) in touched.into_iter().zip(after.state.accounts_of(&keys)) {
            let holds = Holding::of(now, asset) != Holding::default();
            if holds != (earlier != Holding::default()) {
                changes.insert((asset, account), holds);
            }
        }
        let mut holders = self.holders.write();
        for (holder, holds) in changes {
            if holds {
                holders.insert(holder)
            } else {
                holders.remove(&holder)
            };
        }
        self.last.send_replace(after.clone());
        Ok(())
    }

    /// Waits until block `height` is indexed, and gives the last block that is.
    pub async fn reach(&self, height: Height) -> Snapshot {
        let mut changes = self.last.subscribe();
        let last = changes.wait_for(|last| last.header.height >= height).await;
        last.expect("the sender lives as long as self").clone()
    }

    /// The holders of an asset in the order of their keys, and the block as of which they hold it.
    pub fn holders(
        &self,
        asset: AssetId,
        after: Option<PublicKey>,
        limit: usize,
    ) -> (Vec<PublicKey>, Snapshot) {
        let holders = self.holders.read();
        let start =
            after.map_or(Bound::Included((asset, PublicKey([0; 32]))), |key| Bound::Excluded((asset, key)));
        let own = holders.range((start, Bound::Unbounded)).take_while(|(of, _)| *of == asset);
        (own.map(|(_, key)| *key).take(limit).collect(), self.last.borrow().clone())
    }
}

/// Indexes, in the background, the blocks up to `stored` that the accounts' histories lack. Those were stored with no
/// state at hand (behind a snapshot, or by a restore or a repair), or the index has been deleted since.
/// That takes a replay from block 1, so on a pruned node the histories begin after the gaps instead.
pub fn fill_history_gaps(
    chain: Arc<ChainView>,
    genesis: Snapshot,
    stored: Height,
    stop: CancellationToken,
) -> JoinHandle<()> {
    tokio::task::spawn_blocking(move || {
        let stop_at_panic = stop.clone().drop_guard();
        if let Err(cause) = replay(&chain.archive, genesis, stored, &stop) {
            tracing::error!(%cause, "cannot build the histories of accounts; the next start tries again");
        }
        stop_at_panic.disarm();
    })
}

fn replay(archive: &Archive, mut last: Snapshot, stored: Height, stop: &CancellationToken) -> Result<()> {
    let (gaps, mut progress) = (archive.history_gaps(1..=stored), ProgressTimer::start());
    let Some(end) = gaps.runs().next_back().map(|gap| *gap.end()) else { return Ok(()) };
    if archive.oldest_height() > 1 {
        return Ok(());
    }
    tracing::info!("the histories of accounts lack {gaps}, so the chain is replayed in the background");
    while last.header.height < end {
        if stop.is_cancelled() {
            return Ok(());
        }
        let height = last.header.height + 1;
        let settled = match archive.block(height) {
            Ok(Some(settled)) => settled,
            Ok(None) | Err(StoreError::Missing(_)) => {
                std::thread::sleep(SYNC_POLL_INTERVAL);
                continue;
            }
            Err(StoreError::Pruned { .. }) => return Ok(()),
            Err(cause) => return Err(cause.into()),
        };
        let next = last.replay(&settled.certified.block)?;
        if gaps.contains(height) {
            archive.add_to_history(&last.state, &settled.certified.block, &next.state)?;
        }
        last = next;
        if progress.is_due() {
            tracing::info!(height, of = end, "building the histories of accounts");
        }
    }
    tracing::info!("the histories of accounts are whole");
    Ok(())
}
