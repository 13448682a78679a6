//! The chain as this node may report it: the recent part in memory, and the rest in the archive.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use paxledger_api::service::{Failure, Reason};
use paxledger_crypto::{Hash, LookupMap};
use paxledger_ledger::{Height, Snapshot, State, ValidatorSet};
use paxledger_replica::{ReadView, Update};
use paxledger_store::{Archive, DataFolder, StoreError, cold_time_left, with_cold_timeout};
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::{Notify, watch};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::Readers;
use super::notices::Notices;
use crate::limits::{BLOCK_TIMES_KEPT, MAX_DISK_READERS};

const READS_IN_ONE_SHARE: usize = 8;

/// What the operator is told when a write to the archive fails.
pub const CANNOT_STORE: &str =
    "cannot store blocks, so the node stops; start it again once the disk has room and works";

pub struct ChainView {
    pub genesis: Hash,
    /// The stored blocks and their indexes. Async code reads it only through [`Self::read_disk`].
    pub archive: Archive,
    /// Reads a page of an account's history in parallel, since each transaction may be in another part of the disk.
    readers: ThreadPool,
    disk: Readers,
    recent: RwLock<ReadView>,
    /// The state after the archive's last block, and after each later one.
    states: Mutex<VecDeque<Snapshot>>,
    /// The height and time of blocks that were asked for lately, each at its height modulo the length.
    pub(super) block_times: Mutex<Vec<(Height, u64)>>,
    /// The transactions for whose receipts somebody waits.
    watched: Mutex<LookupMap<Hash, Arc<Notify>>>,
    pub notices: Arc<Notices>,
    height: watch::Sender<Height>,
    /// Cancelled when the node stops, which ends every wait.
    pub stop: CancellationToken,
    /// Fields are dropped in order: the folder is unlocked after the archive has closed, and that is announced last.
    _folder: DataFolder,
    released: DropGuard,
}

/// Is woken by each change to one transaction's receipt, for as long as it lives.
pub struct Watch<'a> {
    chain: &'a ChainView,
    id: Hash,
    changes: Option<Arc<Notify>>,
}

pub fn stopping() -> Failure {
    Reason::Unavailable.because("the node is stopping; send the same request again, to it or to another node")
}

/// What a client is told when the archive lacks what it asked for, or cannot be read.
pub fn unreadable(cause: &StoreError) -> Failure {
    if let StoreError::Pruned { oldest, .. } = cause {
        return Failure::pruned(*oldest, format!("{cause}, so it cannot tell; ask a node that keeps more"));
    }
    log_unless_missing(cause);
    Reason::Unavailable.because(match cause {
        StoreError::Missing(_) | StoreError::Unindexed(_) => {
            format!("{cause}, so it cannot tell; try again, or ask another node")
        }
        // The cause names the bucket, which is no business of clients.
        StoreError::ColdStorage(_) => {
            "this node cannot read that from its cold storage now; try again, or ask another node".to_owned()
        }
        _ => "this node cannot read that from its disk; ask another node".to_owned(),
    })
}

/// Missing blocks and outages of cold storage are logged once, when they are found, and not at each read.
pub(super) fn log_unless_missing(cause: &StoreError) {
    if !matches!(
        cause,
        StoreError::Missing(_)
            | StoreError::Unindexed(_)
            | StoreError::Pruned { .. }
            | StoreError::ColdStorage(_)
    ) {
        tracing::error!(%cause, "cannot read the stored chain");
    }
}

impl ChainView {
    /// `stored` is the archive's last block.
    pub fn new(
        stored: Snapshot,
        archive: Archive,
        folder: DataFolder,
        stop: CancellationToken,
    ) -> anyhow::Result<Self> {
        let readers =
            ThreadPoolBuilder::new().num_threads(MAX_DISK_READERS).thread_name(|_| "reader".to_owned());
        Ok(Self {
            genesis: stored.genesis,
            archive,
            readers: readers.build()?,
            disk: Readers::new(MAX_DISK_READERS),
            height: watch::Sender::new(stored.header.height),
            states: Mutex::new([stored.clone()].into()),
            recent: RwLock::new(ReadView::after(stored)),
            block_times: Mutex::new(vec![(0, 0); BLOCK_TIMES_KEPT as usize]),
            watched: Mutex::default(),
            notices: Arc::default(),
            stop,
            _folder: folder,
            released: CancellationToken::new().drop_guard(),
        })
    }

    /// The state, and the receipts that the archive does not have yet. The driver waits for this lock, so never read
    /// the disk under it.
    pub fn recent(&self) -> RwLockReadGuard<'_, ReadView> {
        self.recent.read()
    }

    /// The last block and the state after it. The copy is cheap, and holds no lock.
    pub fn last(&self) -> Snapshot {
        self.recent().last().clone()
    }

    pub fn state(&self) -> State {
        self.recent().last().state.clone()
    }

    pub fn height(&self) -> Height {
        self.recent().last().header.height
    }

    /// Changes with each block.
    pub fn heights(&self) -> watch::Receiver<Height> {
        self.height.subscribe()
    }

    /// The set that decides the next block.
    pub fn validators(&self) -> ValidatorSet {
        self.recent().last().validators().clone()
    }

    /// Applies what the replica has made durable, and wakes whoever waits for it.
    pub fn publish(&self, updates: Vec<Update>) {
        let mut finals = Vec::new();
        for update in &updates {
            match update {
                Update::Committed(_, after) => self.states.lock().push_back((**after).clone()),
                Update::Learned(transaction) => finals.push(transaction.clone()),
                _ => {}
            }
        }
        let mut changed = Vec::new();
        let mut recent = self.recent.write();
        updates.into_iter().for_each(|update| recent.apply(update, &mut |id| changed.push(*id)));
        let height = recent.last().header.height;
        drop(recent);
        self.notices.announce(&finals, &self.recent());
        self.height.send_if_modified(|known| std::mem::replace(known, height) != height);
        let watched = self.watched.lock();
        changed.iter().filter_map(|id| watched.get(id)).for_each(|changes| changes.notify_waiters());
    }

    /// Frees the blocks up to `height` from memory, now that the archive has them.
    pub fn archived(&self, height: Height) {
        self.recent.write().archived(height);
        // Freed after the lock is.
        let _older: Vec<_> = {
            let mut states = self.states.lock();
            let older = states.partition_point(|state| state.header.height < height).min(states.len() - 1);
            states.drain(..older).collect()
        };
    }

    /// The state after the last block that the archive has stored and indexed.
    pub fn archived_state(&self) -> Snapshot {
        self.states.lock()[0].clone()
    }

    pub fn watch(&self, id: Hash) -> Watch<'_> {
        Watch { chain: self, id, changes: Some(self.watched.lock().entry(id).or_default().clone()) }
    }

    /// Runs `read` off the async threads, a few at a time. It runs twice if it needs cold storage.
    pub async fn read_disk<T: Send + 'static>(
        self: &Arc<Self>,
        read: impl FnOnce(&Self) -> Result<T, StoreError> + Clone + Send + 'static,
    ) -> Result<T, Failure> {
        let chain = self.clone();
        let read =
            self.disk.run(move || read(&chain), |read| matches!(read, Err(StoreError::ColdStorage(_))));
        read.await.ok_or_else(stopping)?.map_err(|cause| unreadable(&cause))
    }

    /// Reads each of `items`, several at a time. Call it inside [`Self::read_disk`].
    pub fn read_each<I: Sync, T: Send>(
        &self,
        items: &[I],
        read: impl Fn(&I) -> Result<T, StoreError> + Sync,
    ) -> Result<Vec<T>, StoreError> {
        let (limit, started) = (cold_time_left(), Instant::now());
        let read = |item: &I| with_cold_timeout(limit.saturating_sub(started.elapsed()), || read(item));
        let read_all = || items.par_iter().with_min_len(READS_IN_ONE_SHARE).map(read).collect();
        if limit.is_zero() {
            return self.readers.install(read_all);
        }
        // Threads that may wait for cold storage are this query's own, so that no other waits with it.
        match ThreadPoolBuilder::new().num_threads(MAX_DISK_READERS).build() {
            Ok(own) => own.install(read_all),
            Err(_) => items.iter().map(read).collect(),
        }
    }

    /// A token that is cancelled once this view has been dropped, and the data folder is free.
    pub fn released(&self) -> CancellationToken {
        self.released.token().clone()
    }
}

impl Watch<'_> {
    /// Completes at the first change after this call, even if it is awaited later.
    pub fn changed(&self) -> impl Future<Output = ()> {
        let change = self.changes.as_ref().map(|changes| changes.notified());
        async {
            if let Some(change) = change {
                change.await;
            }
        }
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        // Under the lock, so that the last of several watchers sees that it is the last.
        let mut watched = self.chain.watched.lock();
        self.changes = None;
        if watched.get(&self.id).is_some_and(|changes| Arc::strong_count(changes) == 1) {
            watched.remove(&self.id);
        }
    }
}
