//! The ledger's limits. `docs/limits.md` lists them.

pub const MAX_MEMO_BYTES: usize = 256;
pub const MAX_LEGS: usize = 256;
pub const MAX_ASSET_CODE_BYTES: usize = 32;
pub const MAX_NAME_BYTES: usize = 64;
/// 10^38 is the largest power of ten in a u128.
pub const MAX_DECIMALS: u8 = 38;
pub const MAX_VALIDATORS: usize = 64;
pub const MAX_OBSERVERS: usize = 256;
