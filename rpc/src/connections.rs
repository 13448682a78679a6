//! The limit on open connections. At the limit a new connection is still admitted, and an old one is evicted.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::Caller;

/// A connection counts as idle after this long without a request. Before that it may be about to send one.
const IDLE_AFTER: Duration = Duration::from_secs(1);

type Open = Arc<Mutex<BTreeMap<Caller, BTreeMap<u64, Arc<Activity>>>>>;

pub(crate) struct Connections {
    size: usize,
    slots: Arc<Semaphore>,
    open: Open,
    last_id: u64,
}

pub(crate) struct Activity {
    /// Whether a request is being answered, and since when that is so.
    state: Mutex<(bool, Instant)>,
    pub evicted: CancellationToken,
}

/// One connection's share of the limit, freed when it is dropped.
pub(crate) struct Slot {
    pub activity: Arc<Activity>,
    pub caller: Caller,
    id: u64,
    open: Open,
    _permit: OwnedSemaphorePermit,
}

/// A request is being answered until this is dropped.
pub(crate) struct RequestGuard(Arc<Activity>);

impl Activity {
    pub fn begin_request(self: &Arc<Self>) -> RequestGuard {
        *self.state.lock() = (true, Instant::now());
        RequestGuard(self.clone())
    }
}

impl Drop for RequestGuard {
    fn drop(&mut self) {
        *self.0.state.lock() = (false, Instant::now());
    }
}

impl Connections {
    pub fn new(size: usize) -> Self {
        Self { size, slots: Arc::new(Semaphore::new(size)), open: Open::default(), last_id: 0 }
    }

    pub async fn admit(&mut self, caller: Caller) -> Slot {
        if self.slots.available_permits() == 0 {
            self.evict_one();
        }
        let permit = self.slots.clone().acquire_owned().await.expect("the semaphore is never closed");
        let activity = Arc::new(Activity {
            state: Mutex::new((false, Instant::now())),
            evicted: CancellationToken::new(),
        });
        self.last_id += 1;
        self.open.lock().entry(caller).or_default().insert(self.last_id, activity.clone());
        Slot { activity, caller, id: self.last_id, open: self.open.clone(), _permit: permit }
    }

    /// Evicts a connection of the address that has the most: the longest idle, or else the one with the oldest request.
    fn evict_one(&self) {
        let (open, now) = (self.open.lock(), Instant::now());
        let most = open.values().map(BTreeMap::len).max();
        let keep_priority = |activity: &&Arc<Activity>| {
            let (is_busy, since) = *activity.state.lock();
            (is_busy || now < since + IDLE_AFTER, since)
        };
        let candidates = open.values().filter(|own| Some(own.len()) == most).flat_map(BTreeMap::values);
        if let Some(activity) = candidates.min_by_key(keep_priority) {
            activity.evicted.cancel();
        }
    }

    pub async fn all_closed(&self) {
        let _ = self.slots.acquire_many(self.size as u32).await;
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut open = self.open.lock();
        let own = open.entry(self.caller).or_default();
        own.remove(&self.id);
        if own.is_empty() {
            open.remove(&self.caller);
        }
    }
}
