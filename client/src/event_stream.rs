//! Following events from async code.

use std::pin::Pin;
use std::task::{Context, Poll};

use futures::stream::{self, BoxStream, Stream, StreamExt};
use paxledger_api::Posting;
use paxledger_ledger::Height;

use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::events::{Blocks, Event, Finals, Follower, Notice, PostingFilter};

/// Events in order, with no gap or repeat, across lost connections and nodes. It is a [`Stream`] that never ends.
///
/// It yields an error when a node refuses it, or when no node has served it for the client's timeout. Polled again after
/// that, it goes on where it was.
#[must_use = "it connects only when it is polled"]
pub struct AsyncEvents<T = Event>(BoxStream<'static, Result<T, ClientError>>);

impl AsyncClient {
    /// Follows every block from height `from` on. With `account`, a name or a key, it follows only the blocks that
    /// concern that account, each with the account's receipts.
    pub fn events(&self, from: Height, account: Option<&str>) -> AsyncEvents {
        AsyncEvents::of(Follower::new(
            self.clone(),
            Blocks { next: from, account: account.map(str::to_owned) },
        ))
    }

    /// Follows what concerns these accounts, each receipt as soon as it is final and before its block. It begins with the
    /// block at height `from`, or else with what is in no block yet. It drops repeats, but a new stream may repeat an old one's.
    pub fn finals(&self, from: Option<Height>, accounts: &[impl AsRef<str>]) -> AsyncEvents<Notice> {
        AsyncEvents::of(Follower::new(self.clone(), Finals::new(from, accounts)))
    }

    /// Follows balance changes, oldest first, and then each new one once it is in a block.
    pub fn postings(&self, filter: PostingFilter) -> AsyncEvents<Posting> {
        AsyncEvents::of(Follower::new(self.clone(), filter))
    }
}

impl<T: Send + 'static> AsyncEvents<T> {
    fn of(follower: Follower<T>) -> Self {
        let next = |mut follower: Follower<T>| async move { Some((follower.next_event().await, follower)) };
        Self(stream::unfold(follower, next).boxed())
    }

    /// Waits for the next event. Dropping the future loses nothing, so it may be used in `select!`.
    pub async fn recv(&mut self) -> Result<T, ClientError> {
        self.0.next().await.expect("the stream has no end")
    }
}

impl<T> Stream for AsyncEvents<T> {
    type Item = Result<T, ClientError>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll_next_unpin(context)
    }
}
