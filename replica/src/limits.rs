//! Limits on transactions that have no outcome yet. `docs/limits.md` lists them.

use paxledger_ledger::Transaction;

/// How far past its sender's next nonce a submitted transaction may be.
pub(crate) const MAX_NONCES_AHEAD: u64 = 65_536;
/// What each transaction counts against a pool on top of its size, for the indexes around it.
pub const TRANSACTION_CHARGE_BYTES: usize = 512;
/// Transactions that this node has admitted, and answers for.
pub(crate) const MAX_OWN_BYTES: usize = 192 << 20;
/// Past this much of those, a transaction that would start to wait behind a nonce gap is refused.
pub const MAX_GAPPED_BYTES: usize = MAX_OWN_BYTES / 2;
/// One sender's share of those: room for `MAX_NONCES_AHEAD` plain transfers.
pub const MAX_SENDER_BYTES: usize = 48 << 20;
/// Other nodes' transactions that a block has passed over. The oldest are forgotten first; the
/// node that admitted them still answers for them.
pub(crate) const MAX_STRANDED_BYTES: usize = 48 << 20;
/// Anchors and evidence that this node answers for, and one sender's share of them.
pub(crate) const MAX_UNIVERSAL_BYTES: usize = 48 << 20;
pub(crate) const MAX_SENDER_UNIVERSAL_BYTES: usize = 16 << 20;
/// So many of the largest transactions fit the smallest frame.
pub(crate) const FORWARDED_AT_ONCE: usize = 64;

pub(crate) fn charge(transaction: &Transaction) -> usize {
    transaction.size() + TRANSACTION_CHARGE_BYTES
}
