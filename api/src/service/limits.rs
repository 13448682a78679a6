//! The limits that hold however a request reaches the node. `docs/limits.md` lists them.

use std::time::Duration;

/// The bytes charged for each transaction or JSON-RPC call on top of its size, to cover the bookkeeping around it.
pub const ITEM_CHARGE_BYTES: usize = 512;
/// The bytes of each request that no [`Budget`](super::Budget) counts, so that small requests always fit.
/// The limit on connections bounds their total.
pub const UNCHARGED_BYTES: usize = 16 << 10;
/// The most transactions that one request may submit, or have certified.
pub const MAX_TRANSACTIONS_IN_REQUEST: usize = 10_000;
/// How long a request waits for an outcome when it gives no timeout.
pub const DEFAULT_WAIT: Duration = Duration::from_secs(10);
/// A longer timeout is cut to this.
pub const LONGEST_WAIT: Duration = Duration::from_secs(300);
/// How many heavy queries run at one time. The rest queue.
pub(super) const MAX_HEAVY_QUERIES: usize = 2;
