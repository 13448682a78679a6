//! The read view: what queries and peers read, so that none of them waits for consensus.
//!
//! The driver writes to it only what is on disk. So whatever is read here may be reported, and no crash takes it back.

mod blocks;
mod chain;
mod former_holders;
mod freshness;
mod indexes;
mod key_lists;
mod notices;
mod readers;
mod receipts;
mod references;

pub use self::chain::{CANNOT_STORE, ChainView, stopping, unreadable};
pub use self::freshness::{Freshness, STALE_AFTER};
pub use self::indexes::{Indexes, fill_history_gaps};
pub use self::notices::{NoticeQueue, parties_of_final};
pub use self::readers::Readers;
pub use self::receipts::Subject;
pub use self::references::ReferenceSearch;
