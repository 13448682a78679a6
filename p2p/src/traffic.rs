//! Counts the bytes that come from each peer, so that one in the midst of a long message does not pass for silent.

use std::collections::BTreeMap;
use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};

use futures::{AsyncRead, AsyncWrite};
use libp2p::PeerId;

#[derive(Clone, Default)]
pub(crate) struct Traffic(Arc<Mutex<BTreeMap<PeerId, Arc<AtomicU64>>>>);

impl Traffic {
    fn counters(&self) -> MutexGuard<'_, BTreeMap<PeerId, Arc<AtomicU64>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn count<T>(&self, (peer, connection): (PeerId, T)) -> (PeerId, Counted<T>) {
        let mut counters = self.counters();
        // Strangers get this far too, so a counter must not outlast its connections.
        counters.retain(|_, counter| Arc::strong_count(counter) > 1);
        (peer, Counted { connection, received: counters.entry(peer).or_default().clone() })
    }

    /// The bytes from `peer` since the last call.
    pub fn take(&self, peer: &PeerId) -> u64 {
        self.counters().get(peer).map_or(0, |counter| counter.swap(0, Ordering::Relaxed))
    }
}

pub(crate) struct Counted<T> {
    connection: T,
    received: Arc<AtomicU64>,
}

impl<T: AsyncRead + Unpin> AsyncRead for Counted<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let length = ready!(Pin::new(&mut self.connection).poll_read(context, buffer))?;
        self.received.fetch_add(length as u64, Ordering::Relaxed);
        Poll::Ready(Ok(length))
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for Counted<T> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.connection).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.connection).poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.connection).poll_close(context)
    }
}
