//! What a node keeps on disk. `docs/storage.md` has the formats.
//!
//! - [`DataFolder`] locks the folder, and checks that it belongs to this node and this chain. Open it first.
//! - [`Journal`] is the write-ahead log. A node syncs it before it sends a vote or a receipt.
//! - [`Archive`] holds the committed blocks, their indexes, and the last saved state. It is synced only now and
//!   then, since the journal has the recent blocks too.
//! - [`BackupWriter`] and [`BackupReader`] stream a backup. [`Restoring`] and [`Repairing`] rebuild a folder.
//!
//! Calls may block on the disk, so keep them off async threads.
//!
//! Later releases keep every public item, and open the folders and backups that this one writes.

#![warn(missing_docs)]

mod archive;
mod backup;
mod blocks;
mod checksummed_file;
mod chunks;
mod cold;
mod engine;
mod error;
#[cfg(test)]
mod faults;
mod folder;
mod frames;
mod genesis_summary;
mod heights;
mod index;
mod journal;
mod layout;
mod options;
mod read_at;
mod rebuild;
mod salvage;
mod stake;
mod state_file;

pub use archive::Archive;
pub use archive::history::HistoryQuery;
pub use archive::postings::{BookEntry, PostingPlace, PostingQuery};
pub use archive::window::Retention;
pub use backup::{BackupError, BackupReader, BackupStart, BackupWriter, PrunedStart};
pub use blocks::BlockStoreStatus;
pub use cold::{BucketUrl, BucketUrlError, ColdError, ColdStatus, cold_time_left, with_cold_timeout};
pub use error::{IndexError, StoreError};
pub use folder::DataFolder;
pub use frames::{Damaged, Framing, Scan};
pub use genesis_summary::GenesisSummary;
pub use heights::Heights;
pub use index::Anchored;
pub use index::history::{EntryLocation, Holding};
pub use index::padding::pad_index;
pub use journal::{Journal, Trim};
pub use layout::BlockHead;
pub use options::StoreOptions;
pub use rebuild::{Repairing, Restoring};
pub use stake::Stake;
pub use state_file::CertifiedState;

// The names that these types were first released under. They keep working.
pub use archive::history::HistoryQuery as Stretch;
pub use index::history::EntryLocation as Posting;
