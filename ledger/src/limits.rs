//! The ledger's limits, which `docs/limits.md` lists. They decide which blocks are valid, so changing one takes a
//! new version of the rules.

use std::ops::RangeInclusive;

/// With a batch's overhead, a transaction of this size fits in half of the smallest lane window.
pub(crate) const MAX_TRANSACTION_BYTES: usize = 30 << 10;
/// For a transaction's memo, in bytes of UTF-8.
pub const MAX_MEMO_BYTES: usize = 256;
/// For one transfer. A swap has a lower limit.
pub const MAX_LEGS: usize = 256;
pub(crate) const MAX_SWAP_LEGS: usize = 64;
pub(crate) const MAX_COSIGNATURES: usize = 128;
pub(crate) const MAX_JOINT_KEYS: usize = 32;
/// For one transaction. There is no limit on the number of accounts.
pub const MAX_ACCOUNTS_OPENED_AT_ONCE: usize = 256;
pub(crate) const MAX_CHANGES: usize = 128;
/// In bytes of UTF-8, not in letters.
pub const MAX_ASSET_CODE_BYTES: usize = 32;
/// For the name of a chain, an account or a node, in bytes of UTF-8.
pub const MAX_NAME_BYTES: usize = 64;
/// For the network addresses of one node in a proposal.
pub const MAX_ADDRESSES: usize = 8;
/// For each network address in a proposal.
pub const MAX_ADDRESS_BYTES: usize = 300;
/// For an asset. 10^38 is the largest power of ten in a `u128`.
pub const MAX_DECIMALS: u8 = 38;
/// For one validator set.
pub const MAX_VALIDATORS: usize = 64;
/// For the nodes that follow the chain without voting, at any one time.
pub const MAX_OBSERVERS: usize = 256;
/// For the accounts that may approve proposals, at any one time.
pub const MAX_ADMINS: usize = 256;
/// For the accounts that may open accounts, at any one time.
pub const MAX_REGISTRARS: usize = 256;
/// For the life of the chain, since an asset is never removed.
pub const MAX_ASSETS: usize = 10_000;

/// For each account: its open holds, and the swaps that it has run or backed out of and that have not lapsed.
pub const MAX_RECORDS_PER_ACCOUNT: u32 = 1 << 18;
/// How many lapsed records one block clears; the rest wait for the next. Clients choose when their records lapse,
/// and could otherwise make one block do unbounded work.
pub const MAX_LAPSES_PER_BLOCK: usize = 2_048;
/// Counted by proposer, so that one admin cannot use up the others' room.
pub const MAX_OPEN_PROPOSALS_PER_ADMIN: usize = 32;
/// Nonces that one sender has cancelled ahead of their turn. Past this, a cancellation waits for its turn.
pub const MAX_CANCELLED_AHEAD: usize = 1_024;
/// The swaps that an account has backed out of and that have not lapsed. From version 2 of the rules.
pub const MAX_BACK_OUTS_PER_ACCOUNT: u32 = 4_096;
/// How far past its block's time a swap that runs may lapse. From version 2 of the rules.
pub const MAX_SWAP_LIFETIME_MS: u64 = 90 * DAY_MS;
/// While the state remembers this many swaps that have run, only an account with fewer than [`RECORDS_ALWAYS_ALLOWED`]
/// can send another. From version 2 of the rules.
pub const MAX_SHARED_SWAPS: usize = 1 << 18;
/// The same for open holds, as the last block has left them.
pub const MAX_SHARED_HOLDS: usize = 1 << 20;
/// See [`MAX_SHARED_SWAPS`].
pub const RECORDS_ALWAYS_ALLOWED: u32 = 1_024;
/// For the life of an account: enough for a new key every day for ten years.
pub const MAX_KEYS_PER_ACCOUNT: u32 = 4_096;
/// For the life of an account.
pub const MAX_FORMER_NAMES: usize = 16;
/// For the prefixes of names that are reserved, at any one time.
pub const MAX_RESERVED_PREFIXES: usize = 512;
/// For a reference, in bytes of UTF-8.
pub const MAX_REFERENCE_BYTES: usize = 128;
/// How many of the newest references a block leaves in the state, beside those of its own ordered part.
pub const REFERENCES_KEPT: usize = 1 << 18;
/// For how many blocks the state remembers a reference, unless there are too many. A busy ledger takes over an hour.
pub const REFERENCES_KEPT_BLOCKS: u64 = 8_192;
/// For one approval of holders, and for the parts of one seizure.
pub const MAX_LISTED: usize = 256;
/// How long a change of issuer waits for the present issuer's consent. From version 2 of the rules.
pub const ISSUER_DELAY_MS: u64 = 30 * DAY_MS;
/// The values allowed for [`Recovery::delay_ms`](crate::Recovery::delay_ms).
pub const RECOVERY_DELAY_MS: RangeInclusive<u64> = 1_000..=366 * DAY_MS;
/// How many of the newest closed holds stay in the state, so that one can ask how they ended.
pub const CLOSED_HOLDS_KEPT: u64 = 16_384;
/// How many of the newest closed proposals stay in the state, so that one can ask how they ended.
pub const CLOSED_PROPOSALS_KEPT: u64 = 1_024;

const HOUR_MS: u64 = 3_600_000;
const DAY_MS: u64 = 24 * HOUR_MS;
/// The values allowed for [`Parameters::block_interval_ms`](crate::Parameters::block_interval_ms).
pub const BLOCK_INTERVAL_MS: RangeInclusive<u64> = 1..=HOUR_MS;
/// The values allowed for [`Parameters::view_timeout_ms`](crate::Parameters::view_timeout_ms).
pub const VIEW_TIMEOUT_MS: RangeInclusive<u64> = 100..=HOUR_MS;
/// The values allowed for [`Parameters::lane_window_bytes`](crate::Parameters::lane_window_bytes).
pub const LANE_WINDOW_BYTES: RangeInclusive<u64> = 64 << 10..=16 << 20;
