//! What a node keeps on disk: the journal, blocks in sled, and an index of them. `docs/storage.md` has the formats.
//!
//! Promised: every public item, and that later releases open the folders and backups that this one writes.

mod archive;
mod backup;
mod chunks;
mod engine;
mod error;
mod folder;
mod frames;
mod heights;
mod index;
mod journal;
mod layout;
mod rebuild;
mod salvage;
mod sealed;
mod stakes;
mod state_file;

pub use archive::Archive;
pub use archive::history::Stretch;
pub use backup::{BackupError, BackupReader, BackupWriter};
pub use error::{IndexError, StoreError};
pub use folder::DataFolder;
pub use frames::{Damaged, Framing, Scan};
pub use heights::Heights;
pub use index::Anchored;
pub use index::history::{Holding, Posting};
pub use journal::{Journal, Trim};
pub use layout::BlockHead;
pub use rebuild::{Repairing, Restoring};
pub use stakes::Stake;
pub use state_file::CertifiedState;
