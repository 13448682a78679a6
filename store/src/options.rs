//! The settings of an [`Archive`](crate::Archive).

/// How an [`Archive`](crate::Archive) keeps its blocks. Start from the default, and set the fields that you need.
/// They may differ from one start to the next.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct StoreOptions {
    /// The live database is closed, and its blocks move to an archive file, once it holds this many bytes of blocks.
    pub range_bytes: u64,
}

impl Default for StoreOptions {
    fn default() -> Self {
        Self { range_bytes: 256 << 20 }
    }
}
