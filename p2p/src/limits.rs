//! The network's limits. `docs/limits.md` lists them.

use std::time::Duration;

/// The largest greeting, and the largest request of a fetch in protocol version 1.
pub(crate) const MAX_REQUEST_BYTES: usize = 256;
/// Room for the short ids in a request for compact blocks.
pub(crate) const MAX_FETCH_REQUEST_BYTES: usize = 513 << 10;
/// What has been sent to a peer, and may still be in its queue. Past this, messages for it are dropped.
pub(crate) const MAX_UNREAD_BYTES: u64 = 32 << 20;
pub(crate) const BYTES_BETWEEN_MARKS: u64 = 1 << 20;
/// The most messages in one peer's send queue. That still bounds the queue if the peer acknowledges bytes that it
/// has not read.
pub(crate) const MAX_QUEUED_MESSAGES: usize = 1_024;
/// A message that has waited longer for a slow peer is dropped, however much room its queue has.
pub(crate) const LONGEST_QUEUEING: Duration = Duration::from_secs(5);
pub(crate) const MAX_FETCHES_PER_PEER: usize = 16;
pub(crate) const MAX_ADDRESSES_PER_NODE: usize = 16;
pub(crate) const MAX_ADDRESS_BYTES: usize = 300;
pub(crate) const MAX_HANDSHAKES: u32 = 256;
/// The longest name that a peer can give its release.
pub(crate) const MAX_RELEASE_BYTES: usize = 32;
/// A fetch fails once nothing of it has moved for this long.
pub(crate) const LONGEST_FETCH_PAUSE: Duration = Duration::from_secs(30);
/// libp2p needs a limit on the whole of a fetch. This is enough for 1 GiB at 100 kbit/s.
pub(crate) const LONGEST_FETCH: Duration = Duration::from_secs(24 * 3_600);
/// Copies of a message of this size or more are held back on a slow link.
pub(crate) const LARGE_MESSAGE_BYTES: usize = 8 << 10;
pub(crate) const REMEMBERED_LARGE_MESSAGES: usize = 16;
/// The next copy waits this many times as long as the last took, but no longer than it would take at the pace below.
pub(crate) const PAUSE_BETWEEN_COPIES: u32 = 8;
pub(crate) const SLOWEST_COPY_BYTES_PER_SECOND: u64 = 16 << 10;
pub(crate) const DIAL_TIMEOUT: Duration = Duration::from_secs(3);
pub(crate) const FIRST_REDIAL: Duration = Duration::from_millis(100);
pub(crate) const LONGEST_REDIAL: Duration = Duration::from_secs(1);
pub(crate) const HEARTBEAT: Duration = Duration::from_secs(2);
/// A peer that is silent for this long is disconnected and dialled again, since gossipsub can turn itself off for a
/// connection and report nothing.
pub(crate) const LONGEST_SILENCE: Duration = Duration::from_secs(10);
/// A peer from which so much has come between two heartbeats is busy with a long message, and not silent.
pub(crate) const BYTES_OF_A_BUSY_LINK: u64 = 8 << 10;
/// Even a busy peer must get a message through in this time, since fetches can keep a link busy while gossipsub is
/// off.
pub(crate) const LONGEST_BUSY_SILENCE: Duration = Duration::from_secs(600);
/// A peer that dials in after this much silence has lost the old connection, which is then dropped.
pub(crate) const SILENCE_OF_A_LOST_LINK: Duration = Duration::from_secs(3);
/// A peer that hangs up this often in a row, straight after the handshake, is taken to refuse this node.
pub(crate) const HANG_UPS_OF_A_REFUSAL: u32 = 5;
pub(crate) const MAX_CLOCK_DIFFERENCE: Duration = Duration::from_secs(5);
pub(crate) const CLOCK_WARNING_INTERVAL: Duration = Duration::from_secs(600);
/// Gossipsub sends its topics once. If the other end refused that connection, only a new one helps.
pub(crate) const LONGEST_WAIT_FOR_TOPICS: Duration = Duration::from_secs(2);
pub(crate) const MAX_RELAYED_MESSAGE_BYTES: usize = 1 << 20;
/// What a node passes on for each validator between two heartbeats.
pub(crate) const RELAY_BYTES_PER_HEARTBEAT: usize = 32 << 20;
/// What each relayed message counts on top of its size, so that empty ones use up the budget too.
pub(crate) const RELAY_CHARGE_BYTES: usize = 256;
/// Commands that wait for the network's loop, where each counts `COMMAND_CHARGE_BYTES` more than its message.
pub(crate) const MAX_COMMAND_BYTES: usize = 64 << 20;
pub(crate) const COMMAND_CHARGE_BYTES: usize = 1 << 10;
