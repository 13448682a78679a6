//! Memory budgets that callers share, so that no one caller can use them up.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::Caller;
use super::limits::UNCHARGED_BYTES;

/// A limit on memory that callers share. Clones refer to the same budget.
///
/// A caller may never hold more than remains free, so one caller can use at most half of what the others have left. The
/// first [`UNCHARGED_BYTES`] of each [`Share`] are not counted.
#[derive(Clone)]
pub struct Budget(Arc<Mutex<Holdings>>);

struct Holdings {
    free: usize,
    held: HashMap<Caller, usize>,
}

/// One request's reservation in a [`Budget`]. Keep it for as long as the memory is in use: dropping it frees the bytes.
#[doc(alias = "reservation")]
pub struct Share {
    budget: Budget,
    caller: Caller,
    bytes: usize,
}

impl Budget {
    /// A budget of `bytes` for all callers together.
    pub fn new(bytes: usize) -> Self {
        Self(Arc::new(Mutex::new(Holdings { free: bytes, held: HashMap::new() })))
    }

    /// Reserves `bytes` for `caller`. `None` if there is no room, in which case refuse the request as `overloaded`.
    pub fn take(&self, caller: Caller, bytes: usize) -> Option<Share> {
        let mut share = self.empty_share(caller);
        share.grow(bytes).then_some(share)
    }

    /// A reservation of nothing, to [grow](Share::grow) as a request's size becomes known.
    pub fn empty_share(&self, caller: Caller) -> Share {
        Share { budget: self.clone(), caller, bytes: 0 }
    }
}

impl Share {
    /// Reserves `bytes` more. Returns false, with nothing changed, if there is no room.
    #[must_use]
    pub fn grow(&mut self, bytes: usize) -> bool {
        let more = (self.bytes + bytes).saturating_sub(UNCHARGED_BYTES) - self.charge();
        if more > 0 {
            let mut holdings = self.budget.0.lock();
            let held = holdings.held.get(&self.caller).unwrap_or(&0) + more;
            if held + more > holdings.free {
                return false;
            }
            holdings.free -= more;
            holdings.held.insert(self.caller, held);
        }
        self.bytes += bytes;
        true
    }

    fn charge(&self) -> usize {
        self.bytes.saturating_sub(UNCHARGED_BYTES)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        if self.charge() > 0 {
            let mut holdings = self.budget.0.lock();
            holdings.free += self.charge();
            let held = holdings.held.remove(&self.caller).unwrap_or(0) - self.charge();
            if held > 0 {
                holdings.held.insert(self.caller, held);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_greedy_caller_leaves_room_for_others_and_small_requests_always_fit() {
        let (budget, [greedy, other]) = (Budget::new(8 << 20), [1, 2].map(Caller::Token));
        let megabyte = UNCHARGED_BYTES + (1 << 20);
        let grab = |caller| std::iter::from_fn(|| budget.take(caller, megabyte)).collect::<Vec<_>>();
        let held = (grab(greedy), grab(other));
        assert_eq!((held.0.len(), held.1.len()), (4, 2));
        assert!(budget.take(greedy, UNCHARGED_BYTES).is_some());
        drop(held);
        assert_eq!(grab(other).len(), 4);
        assert!(budget.0.lock().held.is_empty());
    }
}
