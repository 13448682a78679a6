//! Fetching pieces of objects into a cache, for threads that must not wait long.

use std::cell::Cell;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{DefaultHashBuilder, OptionsBuilder, Weighter};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::bucket::{Bucket, Fault};
use super::limits::{
    CACHE_BYTES, FAILURE_KEPT, MAX_FETCHES, PIECE_BYTES, PROBE_INTERVAL, READ_AHEAD_PIECES, READ_TIMEOUT,
};
use super::stub::Stub;
use super::{ColdError, Counts};

thread_local! {
    static DEADLINE: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Runs `read`, in which this thread waits for cold storage until `limit` from now at most. After that, whatever
/// is not in the cache fails with [`StoreError::ColdStorage`](crate::StoreError::ColdStorage). A fetch that has
/// begun still fills the cache. With a limit of zero none begins, so `read` is as quick as the local disk.
pub fn with_cold_timeout<T>(limit: Duration, read: impl FnOnce() -> T) -> T {
    struct Restore(Option<Instant>);
    impl Drop for Restore {
        fn drop(&mut self) {
            DEADLINE.set(self.0);
        }
    }
    let _outer = Restore(DEADLINE.replace(Instant::now().checked_add(limit)));
    read()
}

/// What is left of the innermost [`with_cold_timeout`], to pass on to another thread. Outside any, it is
/// [`Duration::MAX`].
pub fn cold_time_left() -> Duration {
    DEADLINE.get().map_or(Duration::MAX, |deadline| deadline.saturating_duration_since(Instant::now()))
}

/// An object's name, and the number of a piece in it.
type Key = (Arc<str>, u64);
type Piece = Arc<[u8]>;
/// A piece that has matched its hash, or how and when it failed. Without the latter, each block of a lost file would
/// cost its own requests and its own line in the log.
type Cached = Result<Piece, (Fault, Instant)>;

/// What an entry weighs beside its bytes, so that small ones are bounded too.
const ENTRY_BYTES: usize = 1 << 10;

#[derive(Clone)]
struct ByLength;

impl Weighter<Key, Cached> for ByLength {
    fn weight(&self, _: &Key, cached: &Cached) -> u64 {
        (ENTRY_BYTES + cached.as_ref().map_or(0, |piece| piece.len())) as u64
    }
}

pub(super) struct Fetcher {
    pub bucket: Bucket,
    pub runtime: Handle,
    counts: Arc<Counts>,
    cache: Cache<Key, Cached, ByLength>,
    permits: Arc<Semaphore>,
    /// While it is set, reads fail at once, and a task tries the bucket for them.
    outage: Mutex<Option<ColdError>>,
}

impl Fetcher {
    pub fn new(bucket: Bucket, runtime: Handle, counts: Arc<Counts>) -> Self {
        // One shard, since each has only its share of the capacity.
        let options = OptionsBuilder::new()
            .shards(1)
            .estimated_items_capacity((CACHE_BYTES / PIECE_BYTES) as usize)
            .weight_capacity(CACHE_BYTES)
            .build()
            .expect("both capacities are given");
        let cache = Cache::with_options(
            options,
            ByLength,
            DefaultHashBuilder::default(),
            DefaultLifecycle::default(),
        );
        Self {
            bucket,
            runtime,
            counts,
            cache,
            permits: Arc::new(Semaphore::new(MAX_FETCHES)),
            outage: None.into(),
        }
    }

    pub fn cache_bytes(&self) -> u64 {
        self.cache.weight()
    }

    /// One piece of an object. Damage is an error of the kind `InvalidData`, and all else a [`ColdError`].
    pub fn piece(self: &Arc<Self>, object: &Arc<str>, stub: &Stub, number: u64) -> io::Result<Piece> {
        match self.cache.get(&(object.clone(), number)) {
            Some(Ok(piece)) => return Ok(piece),
            Some(Err((fault, at))) if at.elapsed() < FAILURE_KEPT => return Err(self.error(object, fault)),
            _ => {}
        }
        if let Some(outage) = self.outage.lock().clone() {
            return Err(outage.into());
        }
        let too_slow = || ColdError("it has not been fetched in time".to_owned());
        let patience = cold_time_left();
        if patience.is_zero() {
            return Err(too_slow().into());
        }
        let permit = self.permits.clone().try_acquire_owned();
        let permit = permit.map_err(|_| ColdError("too many reads are waiting for it".to_owned()))?;
        let has = |other: u64| self.cache.contains_key(&(object.clone(), other));
        // A replay reads upwards, and a peer that fetches old blocks downwards.
        let numbers = match (number > 0 && has(number - 1), has(number + 1)) {
            (true, false) => number..stub.size.div_ceil(PIECE_BYTES).min(number + READ_AHEAD_PIECES),
            (false, true) => (number + 1).saturating_sub(READ_AHEAD_PIECES)..number + 1,
            _ => number..number + 1,
        };
        let hashes = numbers.clone().map(|number| stub.hash_of(number)).collect::<io::Result<Vec<_>>>()?;
        let (fetcher, object, size, (reply, answer)) =
            (self.clone(), object.clone(), stub.size, mpsc::channel());
        // A task and a channel, since the caller may be a thread of another runtime, and may give up first.
        self.runtime.spawn(async move {
            let fetched = fetcher.fetch(&object, size, (numbers, number), &hashes).await;
            drop(permit);
            let _ = reply.send(fetched.map_err(|fault| fetcher.note((object, number), fault)));
        });
        answer.recv_timeout(patience).map_err(|_| too_slow())?
    }

    /// Caches those of the pieces that match their hashes, and returns the `wanted` one.
    async fn fetch(
        &self,
        object: &Arc<str>,
        size: u64,
        (numbers, wanted): (Range<u64>, u64),
        hashes: &[blake3::Hash],
    ) -> Result<Piece, Fault> {
        let range = numbers.start * PIECE_BYTES..size.min(numbers.end * PIECE_BYTES);
        let bytes = self.bucket.get(object, size, range, READ_TIMEOUT).await?;
        let mut found = None;
        for ((piece, hash), number) in bytes.chunks(PIECE_BYTES as usize).zip(hashes).zip(numbers) {
            if blake3::hash(piece) == *hash {
                let piece = Piece::from(piece);
                self.cache.insert((object.clone(), number), Ok(piece.clone()));
                found = found.or((number == wanted).then_some(piece));
            }
        }
        found.ok_or(Fault::Damage("has been altered"))
    }

    fn error(&self, object: &str, fault: Fault) -> io::Error {
        match fault {
            Fault::Damage(what) => {
                io::Error::new(ErrorKind::InvalidData, format!("{} {what}", self.bucket.url_of(object)))
            }
            Fault::Refusal(cause) | Fault::Outage(cause) => cause.into(),
        }
    }

    fn note(self: &Arc<Self>, key: Key, fault: Fault) -> io::Error {
        self.counts.note_failure();
        let cause = self.error(&key.0, fault.clone());
        if let Fault::Outage(outage) = fault {
            if self.outage.lock().replace(outage).is_none() {
                tracing::warn!(%cause, "cannot read cold storage, so its blocks are unavailable");
                self.runtime.spawn(self.clone().wait_out_the_outage());
            }
        } else {
            tracing::warn!(%cause, object = &*key.0, "cannot read an object in cold storage");
            self.cache.insert(key, Err((fault, Instant::now())));
        }
        cause
    }

    /// The first try is at once, so that one slow fetch fails few other reads.
    async fn wait_out_the_outage(self: Arc<Self>) {
        while let Err(cause) = self.bucket.require_marker().await {
            self.counts.note_failure();
            *self.outage.lock() = Some(cause);
            tokio::time::sleep(PROBE_INTERVAL).await;
        }
        *self.outage.lock() = None;
        tracing::info!("cold storage answers again");
    }
}
