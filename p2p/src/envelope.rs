//! What gossipsub carries. Its protocol name holds the version.

use std::collections::BTreeSet;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::PublicKey;

use crate::addresses::SignedRecord;

#[derive(BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub(crate) enum Envelope {
    /// Whoever has a link to a node in `relay_to`, as the sender has not, passes it on.
    Message {
        relay_to: BTreeSet<PublicKey>,
        bytes: Vec<u8>,
    } = 0,
    /// An empty list is a heartbeat.
    Addresses(Vec<SignedRecord>) = 1,
    /// Passed on unread, so the sender does not vouch for it.
    Relayed(Vec<u8>) = 2,
    /// Asks for an echo.
    Mark(Mark) = 3,
    Echo {
        mark: Mark,
        clock_ms: u64,
    } = 4,
}

#[derive(BorshSerialize, BorshDeserialize)]
pub(crate) struct Mark {
    pub sent_bytes: u64,
    pub clock_ms: u64,
}
