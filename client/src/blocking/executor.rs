//! Runs a future on the calling thread.
//!
//! The executors of tokio and `futures` panic when they are nested. This one does not, so the blocking client may be
//! called from inside any runtime.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Instant;

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

pub(super) fn block_on<T>(future: impl Future<Output = T>) -> T {
    block_until(None, future).expect("with no deadline, only the future ends the wait")
}

/// `None` if the deadline passes first. The future is polled at least once.
pub(super) fn block_until<T>(deadline: Option<Instant>, future: impl Future<Output = T>) -> Option<T> {
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Some(output);
        }
        match deadline {
            Some(deadline) => thread::park_timeout(deadline.checked_duration_since(Instant::now())?),
            None => thread::park(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::future::{pending, ready};

    use super::*;

    #[test]
    fn a_deadline_that_has_passed_still_yields_what_is_ready() {
        assert_eq!(block_until(Some(Instant::now()), ready(1)), Some(1));
        assert_eq!(block_until(Some(Instant::now()), pending::<u8>()), None);
    }

    #[test]
    fn a_nested_wait_is_woken_from_another_thread() {
        let (sender, receiver) = futures::channel::oneshot::channel();
        let mut sender = Some(sender);
        // The value is sent only after the first poll has found nothing.
        let send_later = std::future::poll_fn(|_| {
            thread::spawn({
                let sender = sender.take().unwrap();
                move || sender.send(7)
            });
            Poll::Ready(())
        });
        let nested = async { block_on(futures::future::join(receiver, send_later)).0 };
        assert_eq!(block_on(nested), Ok(7));
    }
}
