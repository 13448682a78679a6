//! Following blocks from async code.

use std::pin::Pin;
use std::task::{Context, Poll};

use futures::stream::{self, BoxStream, Stream, StreamExt};
use paxledger_ledger::Height;

use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::events::{Event, Follower};

/// Blocks in order, with no gap or repeat, across lost connections and nodes. It is a [`Stream`] that never ends.
///
/// It yields an error when a node refuses it, or when no node has served it for the client's timeout. Polled again after
/// that, it goes on where it was.
#[must_use = "it connects only when it is polled"]
pub struct AsyncEvents(BoxStream<'static, Result<Event, ClientError>>);

impl AsyncClient {
    /// Follows every block from height `from` on. With `account`, a name or a key, it follows only the blocks that
    /// concern that account, each with the account's receipts.
    pub fn events(&self, from: Height, account: Option<&str>) -> AsyncEvents {
        let follower = Follower::new(self.clone(), from, account);
        let next = |mut follower: Follower| async move { Some((follower.next_event().await, follower)) };
        AsyncEvents(stream::unfold(follower, next).boxed())
    }
}

impl AsyncEvents {
    /// Waits for the next block. Dropping the future loses nothing, so it may be used in `select!`.
    pub async fn recv(&mut self) -> Result<Event, ClientError> {
        self.0.next().await.expect("the stream has no end")
    }
}

impl Stream for AsyncEvents {
    type Item = Result<Event, ClientError>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll_next_unpin(context)
    }
}
