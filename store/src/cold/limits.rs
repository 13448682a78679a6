//! The bounds of cold storage. `docs/cold-storage.md` states them.

use std::time::Duration;

/// A file is hashed, fetched and cached in pieces of this size. The stubs depend on it.
pub(super) const PIECE_BYTES: u64 = 256 << 10;
/// The pieces in one fetch, when a file is read in order, upwards or downwards.
pub(super) const READ_AHEAD_PIECES: u64 = 4;
pub(super) const CACHE_BYTES: u64 = 32 << 20;
/// Fetches in flight. A read that needs one more is refused.
pub(super) const MAX_FETCHES: usize = 32;
/// A file is uploaded and read back in parts of this size, one at a time. S3 takes none under 5 MiB.
pub(super) const PART_BYTES: u64 = 8 << 20;

/// A read that takes longer begins an outage.
pub(super) const READ_TIMEOUT: Duration = Duration::from_secs(5);
/// For each request of an upload or a deletion, which nobody waits for.
pub(super) const WRITE_TIMEOUT: Duration = Duration::from_secs(120);
/// How long a piece that has failed is not asked for again.
pub(super) const FAILURE_KEPT: Duration = Duration::from_secs(10);
/// How long a command waits for a bucket that has stopped answering it.
pub(super) const COMMAND_PATIENCE: Duration = Duration::from_secs(300);
/// How often the bucket is tried during an outage.
pub(super) const PROBE_INTERVAL: Duration = Duration::from_secs(1);
