//! The settings of an [`Archive`](crate::Archive).

use crate::BucketUrl;

/// How an [`Archive`](crate::Archive) keeps its blocks. Start from the default, and set the fields that you need.
/// They may differ from one start to the next.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct StoreOptions {
    /// The live database is closed, and its blocks move to an archive file, once it holds this many bytes of blocks.
    pub range_bytes: u64,
    /// Where to move old archive files. The server and the credentials come from the `AWS_*` variables. Files that
    /// have been moved are read without it too, since the folder remembers where they are.
    pub bucket: Option<BucketUrl>,
}

impl Default for StoreOptions {
    fn default() -> Self {
        Self { range_bytes: 256 << 20, bucket: None }
    }
}
