//! The ledger's limits. `docs/limits.md` lists them.

use std::ops::RangeInclusive;

/// With a batch's charge, this fits in half of the smallest window.
pub(crate) const MAX_TRANSACTION_BYTES: usize = 30 << 10;
pub const MAX_MEMO_BYTES: usize = 256;
pub const MAX_LEGS: usize = 256;
pub(crate) const MAX_SWAP_LEGS: usize = 64;
pub(crate) const MAX_COSIGNATURES: usize = 128;
pub(crate) const MAX_JOINT_KEYS: usize = 32;
pub const MAX_ACCOUNTS_OPENED_AT_ONCE: usize = 256;
pub(crate) const MAX_CHANGES: usize = 128;
pub const MAX_ASSET_CODE_BYTES: usize = 32;
pub const MAX_NAME_BYTES: usize = 64;
pub const MAX_ADDRESSES: usize = 8;
pub const MAX_ADDRESS_BYTES: usize = 300;
/// 10^38 is the largest power of ten in a u128.
pub const MAX_DECIMALS: u8 = 38;
pub const MAX_VALIDATORS: usize = 64;
pub const MAX_OBSERVERS: usize = 256;
pub const MAX_ADMINS: usize = 256;
pub const MAX_REGISTRARS: usize = 256;
pub const MAX_ASSETS: usize = 10_000;

/// For each account: its open holds, and the swaps that it has run or backed out of and that have not lapsed.
pub const MAX_RECORDS_PER_ACCOUNT: u32 = 1 << 18;
/// Clients choose when their records lapse, and could choose one moment for all. The rest wait for the next block.
pub const MAX_LAPSES_PER_BLOCK: usize = 2_048;
pub const MAX_OPEN_PROPOSALS_PER_ADMIN: usize = 32;
/// Nonces that one sender has cancelled ahead of their turn. Past this, a cancellation waits for its turn.
pub const MAX_CANCELLED_AHEAD: usize = 1_024;
/// The newest closed holds and proposals stay in the state, so that one can ask how they ended.
pub const CLOSED_HOLDS_KEPT: u64 = 16_384;
pub const CLOSED_PROPOSALS_KEPT: u64 = 1_024;

const HOUR_MS: u64 = 3_600_000;
pub const BLOCK_INTERVAL_MS: RangeInclusive<u64> = 1..=HOUR_MS;
pub const VIEW_TIMEOUT_MS: RangeInclusive<u64> = 100..=HOUR_MS;
pub const LANE_WINDOW_BYTES: RangeInclusive<u64> = 64 << 10..=16 << 20;
