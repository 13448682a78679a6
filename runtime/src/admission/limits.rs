//! The limits on what waits for the verifiers. `docs/limits.md` lists them.

/// Submissions that wait for their signatures to be checked. More are answered with 503.
pub const MAX_UNCHECKED_BYTES: usize = 64 << 20;
/// The same limit, counted in transactions.
pub const MAX_UNCHECKED_TRANSACTIONS: usize = 100_000;
/// How many signatures are checked at once. The cost of each stops falling about here.
pub const SIGNATURES_IN_ONE_CHECK: usize = 1_024;
/// Submissions of at most this many transactions take turns with their caller's larger ones.
pub const SMALL_SUBMISSION: usize = 16;
/// What it costs to find one bad signature in a batch, in good ones.
pub const BAD_SIGNATURE_COST: u64 = 8;
/// Decoding and hashing so many bytes costs less than a signature.
pub const BYTES_PER_SIGNATURE_COST: usize = 1 << 10;
/// A waiting submission gets a turn once peers' messages have cost this many signatures.
pub const PEER_COST_BETWEEN_SUBMISSIONS: u64 = 16 << 10;
/// Senders whose keys are kept decompressed, in about 23 MB.
pub const CACHED_KEYS: u32 = 110_000;
/// Cancellations that a node takes from one replaced or suspended key, while it runs.
pub const MAX_BARRED_CANCELLATIONS: usize = 4_096;
/// For how many such keys it keeps count. Then it starts afresh.
pub const MAX_BARRED_SENDERS: usize = 65_536;
