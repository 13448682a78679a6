//! The places for connections. When all are taken a newcomer gets in, and another connection goes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::Caller;

/// A connection that has been without a request for less may be about to send one.
const IDLE_AFTER: Duration = Duration::from_secs(1);

type Open = Arc<Mutex<BTreeMap<Caller, BTreeMap<u64, Arc<Activity>>>>>;

pub(crate) struct Connections {
    size: usize,
    places: Arc<Semaphore>,
    open: Open,
    last_id: u64,
}

pub(crate) struct Activity {
    /// Whether a request is being answered, and since when that is so.
    state: Mutex<(bool, Instant)>,
    pub evicted: CancellationToken,
}

pub(crate) struct Place {
    pub activity: Arc<Activity>,
    pub caller: Caller,
    id: u64,
    open: Open,
    _permit: OwnedSemaphorePermit,
}

/// A request is being answered until this is dropped.
pub(crate) struct Busy(Arc<Activity>);

impl Activity {
    pub fn begin_request(self: &Arc<Self>) -> Busy {
        *self.state.lock() = (true, Instant::now());
        Busy(self.clone())
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        *self.0.state.lock() = (false, Instant::now());
    }
}

impl Connections {
    pub fn new(size: usize) -> Self {
        Self { size, places: Arc::new(Semaphore::new(size)), open: Open::default(), last_id: 0 }
    }

    pub async fn enter(&mut self, caller: Caller) -> Place {
        if self.places.available_permits() == 0 {
            self.evict_one();
        }
        let permit = self.places.clone().acquire_owned().await.expect("the semaphore is never closed");
        let activity = Arc::new(Activity {
            state: Mutex::new((false, Instant::now())),
            evicted: CancellationToken::new(),
        });
        self.last_id += 1;
        self.open.lock().entry(caller).or_default().insert(self.last_id, activity.clone());
        Place { activity, caller, id: self.last_id, open: self.open.clone(), _permit: permit }
    }

    /// From an address that has the most: the longest idle, or else the one with the oldest request.
    fn evict_one(&self) {
        let (open, now) = (self.open.lock(), Instant::now());
        let most = open.values().map(BTreeMap::len).max();
        let worth = |activity: &&Arc<Activity>| {
            let (is_busy, since) = *activity.state.lock();
            (is_busy || now < since + IDLE_AFTER, since)
        };
        let candidates = open.values().filter(|own| Some(own.len()) == most).flat_map(BTreeMap::values);
        if let Some(activity) = candidates.min_by_key(worth) {
            activity.evicted.cancel();
        }
    }

    pub async fn all_closed(&self) {
        let _ = self.places.acquire_many(self.size as u32).await;
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut open = self.open.lock();
        let own = open.entry(self.caller).or_default();
        own.remove(&self.id);
        if own.is_empty() {
            open.remove(&self.caller);
        }
    }
}
