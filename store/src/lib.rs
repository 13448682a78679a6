//! What a node keeps on disk: the journal, blocks in sled, and an index of them. `docs/storage.md` has the formats.

mod archive;
mod chunks;
mod error;
mod folder;
mod frames;
mod index;
mod journal;
mod state_file;

pub use archive::{Archive, BlockHead};
pub use error::StoreError;
pub use folder::DataFolder;
pub use frames::{Damaged, Framing, Scan};
pub use journal::{Journal, Trim};
