//! What queries know of accounts beyond the state: their histories, who holds each asset, and whom each registrar has opened.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use itertools::Itertools;
use parking_lot::RwLock;
use paxledger_crypto::PublicKey;
use paxledger_genesis::Genesis;
use paxledger_ledger::{Account, AssetId, Block, CommittedBlock, Height, Snapshot, State};
use paxledger_store::{Archive, Holding, StoreError};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::chain::ChainView;
use super::former_holders::FormerHolders;
use super::key_lists::KeyLists;
use crate::limits::SYNC_POLL_INTERVAL;
use crate::progress::ProgressTimer;

pub struct Indexes {
    /// The last block that is indexed, and the state after it. It changes under the lock on `lists`.
    last: watch::Sender<Snapshot>,
    lists: RwLock<Lists>,
}

struct Lists {
    holders: KeyLists<AssetId>,
    former_holders: FormerHolders,
    /// By registrar.
    opened: KeyLists<PublicKey>,
}

/// The accounts that the block has opened, each with its registrar if the state records that.
fn opened_in(block: &Block, before: &State, after: &State) -> BTreeMap<PublicKey, PublicKey> {
    if before.account_count() == after.account_count() {
        return BTreeMap::new();
    }
    let ordered = &block.entries[block.header.commuting_count as usize..];
    let parties = ordered.iter().flat_map(|entry| entry.transaction.parties(entry.outcome, None, after));
    let new = parties.map(|party| party.account).filter(|key| !before.is_account(key));
    new.filter_map(|key| Some((key, after.records().profile(&key).opened_by?))).collect()
}

impl Indexes {
    pub fn after(last: Snapshot) -> Self {
        let (state, records) = (&last.state, last.state.records());
        let holders = KeyLists::in_state(state, |_, account, lists| lists.extend(account.assets()));
        let opened = KeyLists::in_state(state, |key, _, lists| lists.extend(records.profile(key).opened_by));
        let former_holders = FormerHolders::after(last.header.height);
        Self { lists: RwLock::new(Lists { holders, former_holders, opened }), last: watch::Sender::new(last) }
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
        let opened = opened_in(block, &before.state, &after.state);
        let mut lists = self.lists.write();
        for ((asset, account), holds) in changes {
            lists.holders.set(asset, &account, holds);
            if !holds {
                lists.former_holders.add(block.header.height, asset, account);
            }
        }
        opened.into_iter().for_each(|(account, registrar)| lists.opened.set(registrar, &account, true));
        self.last.send_replace(after.clone());
        Ok(())
    }

    /// Waits until block `height` is indexed, and gives the last block that is.
    pub async fn reach(&self, height: Height) -> Snapshot {
        let mut changes = self.last.subscribe();
        let last = changes.wait_for(|last| last.header.height >= height).await;
        last.expect("the sender lives as long as self").clone()
    }

    /// The first accounts above `after` that may have held an asset after block `height`, and the last indexed block. If
    /// that is the same block, they are exactly its holders.
    pub fn possible_holders(
        &self,
        asset: AssetId,
        height: Height,
        after: Option<PublicKey>,
        limit: usize,
    ) -> (Vec<PublicKey>, Snapshot) {
        let lists = self.lists.read();
        let last = self.last.borrow().clone();
        if height < lists.former_holders.complete_after {
            drop(lists);
            return (last.state.accounts_after(after).map(|(key, _)| *key).take(limit).collect(), last);
        }
        let holds = |_: &_, account: &Account| account.balance(asset) > 0 || account.held(asset) > 0;
        let present = lists.holders.after(asset, after, &last.state, holds);
        (present.merge(lists.former_holders.since(height, asset, after)).dedup().take(limit).collect(), last)
    }

    /// The accounts that a registrar has opened, in the order of their keys.
    pub fn opened_by(&self, registrar: PublicKey, after: Option<PublicKey>, limit: usize) -> Vec<PublicKey> {
        let lists = self.lists.read();
        let state = self.last.borrow().state.clone();
        let is_own = |key: &_, _: &_| state.records().profile(key).opened_by == Some(registrar);
        lists.opened.after(registrar, after, &state, is_own).take(limit).collect()
    }
}

/// Indexes, in the background, the blocks up to `stored` that the histories or the postings lack. Those were stored with no
/// state at hand (behind a snapshot, or by a restore or a repair) or by format 1, or the index has been deleted since.
/// That takes a replay from block 1, so on a pruned node the histories begin after the gaps instead.
pub fn fill_history_gaps(
    chain: Arc<ChainView>,
    genesis: Genesis,
    stored: Height,
    stop: CancellationToken,
) -> JoinHandle<()> {
    let first = Some(chain.archived_state()).filter(|archived| archived.header.height == 0);
    tokio::task::spawn_blocking(move || {
        let stop_at_panic = stop.clone().drop_guard();
        if let Err(cause) = replay(&chain.archive, genesis, first, stored, &stop) {
            tracing::error!(%cause, "cannot build the histories of accounts; the next start tries again, and nothing is pruned until then");
        }
        stop_at_panic.disarm();
    })
}

/// `first` is block 0, if the node has that at hand.
fn replay(
    archive: &Archive,
    genesis: Genesis,
    first: Option<Snapshot>,
    stored: Height,
    stop: &CancellationToken,
) -> Result<()> {
    let (gaps, mut progress) = (archive.posting_gaps(0..=stored), ProgressTimer::start());
    let Some(end) = gaps.runs().next_back().map(|gap| *gap.end()) else { return Ok(()) };
    if archive.oldest_height() > 1 {
        return Ok(());
    }
    if end > 0 {
        tracing::info!("the histories of accounts lack {gaps}, so the chain is replayed in the background");
        // Behind a snapshot, block 1 is the last to arrive. Until then the second state would only take up memory.
        if wait_for_block(archive, 1, stop)?.is_none() {
            return Ok(());
        }
    }
    let mut last = first.map_or_else(|| genesis.load_block(), Ok)?;
    // It may hold every account as it was at first.
    drop(genesis);
    if gaps.contains(0) {
        archive.add_opening_postings(&last.state, || stop.is_cancelled())?;
    }
    while last.header.height < end {
        let height = last.header.height + 1;
        let Some(settled) = wait_for_block(archive, height, stop)? else { return Ok(()) };
        let next = last.replay(&settled.certified.block)?;
        if gaps.contains(height) {
            archive.add_to_history(&last.state, &settled.certified.block, &next.state)?;
        }
        last = next;
        if progress.is_due() {
            tracing::info!(height, of = end, "building the histories of accounts");
        }
    }
    if end > 0 {
        tracing::info!("the histories of accounts are whole");
    }
    Ok(())
}

/// `None` if the block has been pruned, or the node is told to stop.
fn wait_for_block(
    archive: &Archive,
    height: Height,
    stop: &CancellationToken,
) -> Result<Option<CommittedBlock>> {
    let mut has_warned = false;
    while !stop.is_cancelled() {
        match archive.block(height) {
            Ok(None) | Err(StoreError::Missing(_) | StoreError::ColdStorage(_)) => {
                std::thread::sleep(SYNC_POLL_INTERVAL)
            }
            Err(cause @ StoreError::Io { .. }) => {
                if !std::mem::replace(&mut has_warned, true) {
                    tracing::warn!(%cause, "cannot read a block for the histories of accounts; the node keeps trying");
                }
                std::thread::sleep(SYNC_POLL_INTERVAL)
            }
            Err(StoreError::Pruned { .. }) => break,
            found => return Ok(found?),
        }
    }
    Ok(None)
}
