//! The contract between a node and whatever carries requests to it, be that HTTP or a call in the same process.
//!
//! The node implements [`Backend`] and lists its queries in a [`QueryTable`]. The carrier names the [`Caller`] of each
//! request, runs queries through a [`Scheduler`], and reports a [`Failure`] in its own form.

mod backend;
mod budget;
mod caller;
mod failure;
#[cfg(feature = "axum")]
mod http;
pub mod limits;
mod queries;
mod stream;

pub use self::backend::{Backend, Subject, Waiting};
pub use self::budget::{Budget, Share};
pub use self::caller::Caller;
pub use self::failure::{Failure, Reason};
pub use self::queries::{QueryTable, Scheduler, wait_for_transaction};
pub use self::stream::{Batches, StreamEvent, Subscription};
