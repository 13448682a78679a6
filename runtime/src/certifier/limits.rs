//! The limits on gathering receipt certificates. `docs/limits.md` lists them.

use std::time::Duration;

/// Receipts in one request from a peer, which is as many as a client may ask for at once.
pub const MAX_RECEIPTS: usize = 10_000;
/// The size of one request. It has room for that many plain transfers, which are sent along if they never run.
pub const MAX_REQUEST_BYTES: usize = 4 << 20;
/// The size of all requests that one peer has yet to answer, so that clients cannot crowd votes off a link. A larger
/// request is sent when no other is open.
pub const MAX_UNANSWERED_BYTES: usize = 1 << 20;
/// The size of all requests from one peer that this node works on. More are dropped.
pub const MAX_SERVED_BYTES: usize = 16 << 20;
/// A request counts at least so much. Once it is read, it counts as its receipts would in the API, if that is more.
pub const REQUEST_CHARGE_BYTES: usize = 1 << 10;
/// Look-ups of final statuses that run at one time. Peers and the API take turns.
pub const MAX_READERS: usize = 2;
/// How long a validator waits for a status to become final here too, before it signs without it.
pub const SIGNER_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a node waits for its peers' signatures.
pub const SIGNATURE_TIMEOUT: Duration = Duration::from_secs(5);
