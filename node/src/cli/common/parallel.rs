//! Keeping several requests in flight, so that a slow link's round trips overlap.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::Result;

/// For requests that are small, and cost a node little.
pub const LOOKUPS_AT_ONCE: usize = 8;

/// Calls `work` for each item, on `threads` threads, and gives the results in order. After an error it starts no
/// further call, and returns the error of the earliest item.
pub fn map<T: Sync, R: Send>(
    items: &[T],
    threads: usize,
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let (next, has_failed, done) = (AtomicUsize::new(0), AtomicBool::new(false), Mutex::new(Vec::new()));
    let take_turns = || {
        while !has_failed.load(Ordering::Relaxed) {
            let place = next.fetch_add(1, Ordering::Relaxed);
            let Some(result) = items.get(place).map(&work) else { break };
            has_failed.fetch_or(result.is_err(), Ordering::Relaxed);
            done.lock().expect("nothing panics under the lock").push((place, result));
        }
    };
    std::thread::scope(|scope| (0..threads.min(items.len())).for_each(|_| drop(scope.spawn(take_turns))));
    let mut done = done.into_inner().expect("nothing panics under the lock");
    done.sort_unstable_by_key(|(place, _)| *place);
    done.into_iter().map(|(_, result)| result).collect()
}
