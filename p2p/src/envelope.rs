//! The envelope around all that gossipsub carries. Its format has no version of its own: that is in gossipsub's
//! protocol name.

use std::collections::BTreeSet;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::PublicKey;

use crate::addresses::SignedRecord;

#[derive(BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub(crate) enum Envelope {
    /// The host's message. `relay_to` lists validators to which the sender has no link; a receiver that has one
    /// passes the message on.
    Message { relay_to: BTreeSet<PublicKey>, bytes: Vec<u8> } = 0,
    /// Nodes' signed address records. An empty list is a heartbeat.
    Addresses(Vec<SignedRecord>) = 1,
    /// Passed on unread, so the sender does not vouch for it.
    Relayed(Vec<u8>) = 2,
    /// Asks the peer to acknowledge, with an `Echo`, that it has read this far.
    Mark(Mark) = 3,
    /// The acknowledgement of a `Mark`, with the peer's wall clock.
    Echo { mark: Mark, clock_ms: u64 } = 4,
}

#[derive(BorshSerialize, BorshDeserialize)]
pub(crate) struct Mark {
    pub sent_bytes: u64,
    pub clock_ms: u64,
}
