//! What a node streams beside blocks.

use futures::stream::BoxStream;
use paxledger_ledger::Height;

use super::Failure;
use crate::query::{AccountList, ListPostings};
use crate::{Posting, Receipt};

/// What a client follows.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Subscription {
    /// The receipts that concern these accounts, each as soon as it is final, and the lapses of their holds. It begins
    /// with this block, or else the next.
    Finals(AccountList, Option<Height>),
    /// The postings of this list, and then each new one. With no cursor, `from` or `since`, it begins with the next block.
    Postings(Box<ListPostings>),
}

/// One item of a stream.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum StreamEvent {
    /// It may come again after the stream is resumed.
    Receipt(Box<Receipt>),
    /// In a stream of final receipts. It may come again after the stream is resumed.
    Lapse(Box<Posting>),
    /// The stream can be resumed after it, by its id.
    Posting(Box<Posting>),
    /// All before has been sent, and the stream can be resumed after this id.
    Progress(String),
}

/// Items in small batches. It reads the next batch only when asked for it, and a failure is its last item.
pub type Batches<T> = BoxStream<'static, Result<Vec<T>, Failure>>;
