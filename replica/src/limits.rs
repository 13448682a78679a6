//! The limits of the transaction pool, which holds what has no outcome yet. `docs/limits.md` lists them.

use paxledger_ledger::Transaction;

/// How far past its sender's next nonce a submitted transaction may be.
pub(crate) const MAX_NONCES_AHEAD: u64 = 65_536;
/// What each transaction counts against a pool on top of its size, for the indexes around it.
pub const TRANSACTION_CHARGE_BYTES: usize = 512;
/// The limit on transactions that this node has admitted and proposes.
pub(crate) const MAX_OWN_BYTES: usize = 192 << 20;
/// The separate limit on transactions that it has admitted and holds back, behind a nonce gap or a rival. At the
/// limit, the sender that holds most loses its highest nonces.
pub(crate) const MAX_HELD_BYTES: usize = 192 << 20;
/// Once the transactions that a node holds back behind nonce gaps or rivals take this much, it holds no more for a
/// sender that has 1 MiB there.
pub const MAX_GAPPED_BYTES: usize = MAX_HELD_BYTES / 2;
pub(crate) const SMALL_SHARE_BYTES: usize = 1 << 20;
/// One sender's share of what this node has admitted: room for `MAX_NONCES_AHEAD` plain transfers.
pub const MAX_SENDER_BYTES: usize = 48 << 20;
/// Past this many transactions in one slot, only one that is in turn is admitted.
pub(crate) const MAX_RIVALS: usize = 1_024;
/// What a node spends in each period on transactions that may never run, for all senders and for one. It has
/// one such allowance for proposing them, and one for storing their verdicts.
pub(crate) const ALLOWANCE_BYTES: usize = 4 << 20;
pub(crate) const SENDER_ALLOWANCE_BYTES: usize = 256 << 10;
/// How often a node renews what it may spend on transactions that may never run.
pub const ALLOWANCE_PERIOD_MS: u64 = 10 * 60 * 1_000;
/// The limit on superseded and expired transactions that the allowance does not cover, and that are therefore kept
/// in memory alone.
pub(crate) const MAX_UNSTORED_VERDICT_BYTES: usize = 32 << 20;
/// The limit on other nodes' pending transactions that no live batch holds. The oldest are evicted first; the node
/// that admitted them still proposes them again.
pub(crate) const MAX_ORPHAN_BYTES: usize = 48 << 20;
/// The limit on anchors and evidence that this node must get into a block, and then one sender's share of it.
pub(crate) const MAX_UNIVERSAL_BYTES: usize = 48 << 20;
pub(crate) const MAX_SENDER_UNIVERSAL_BYTES: usize = 16 << 20;
/// The most transactions in one `Forward` message. This many of the largest fit the smallest frame.
pub(crate) const FORWARDED_AT_ONCE: usize = 64;

/// Once a block has shown a node's clock to be ahead, the node waits this many view timeouts before it trusts that
/// clock to ask for another. The wait doubles each time, up to the second number.
pub(crate) const FIRST_CLOCK_BACKOFF_TIMEOUTS: u64 = 30;
pub(crate) const LONGEST_CLOCK_BACKOFF_TIMEOUTS: u64 = 3_600;

/// The limits that the simulator lowers, so that its short runs reach them. The defaults are the constants above.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct PoolLimits {
    pub held_bytes: usize,
    pub gapped_bytes: usize,
    pub small_share_bytes: usize,
    pub allowance_bytes: usize,
    pub sender_allowance_bytes: usize,
    pub unstored_verdict_bytes: usize,
}

impl Default for PoolLimits {
    fn default() -> Self {
        Self {
            held_bytes: MAX_HELD_BYTES,
            gapped_bytes: MAX_GAPPED_BYTES,
            small_share_bytes: SMALL_SHARE_BYTES,
            allowance_bytes: ALLOWANCE_BYTES,
            sender_allowance_bytes: SENDER_ALLOWANCE_BYTES,
            unstored_verdict_bytes: MAX_UNSTORED_VERDICT_BYTES,
        }
    }
}

pub(crate) fn charge(transaction: &Transaction) -> usize {
    transaction.size() + TRANSACTION_CHARGE_BYTES
}
