//! The greeting: the first thing that two nodes tell each other after the handshake. Every release must be able to
//! read it, so its protocol name has no version, and a later release may only add fields at its end.

use std::ops::RangeInclusive;

use borsh::BorshDeserialize;

use crate::limits::MAX_RELEASE_BYTES;

pub(crate) const GREETING_PROTOCOL: &str = "/paxledger/greeting";

/// The versions of the protocol between nodes that this release speaks. Two nodes use the highest that they share.
/// Version 2 adds requests for signed receipts and for compact blocks.
pub const PROTOCOL_VERSIONS: RangeInclusive<u32> = 1..=2;

/// What a node says that it supports. Nothing verifies that.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Greeting {
    pub(crate) protocol_versions: RangeInclusive<u32>,
    /// The newest version of the rules of execution that it knows.
    pub newest_rules: u32,
    /// Its release, such as `0.1.0`: at most 32 characters of printable ASCII.
    pub release: String,
}

impl Greeting {
    pub(crate) fn of_this_release(newest_rules: u32) -> Self {
        Self {
            protocol_versions: PROTOCOL_VERSIONS,
            newest_rules,
            release: env!("CARGO_PKG_VERSION").to_owned(),
        }
    }

    /// The newest version of the protocol that the node speaks. Send it no message that came with a later one.
    pub fn newest_protocol(&self) -> u32 {
        *self.protocol_versions.end()
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let versions = &self.protocol_versions;
        borsh::to_vec(&(versions.start(), versions.end(), self.newest_rules, &self.release))
            .expect("Borsh writes to memory without fail")
    }

    pub(crate) fn decode(mut bytes: &[u8]) -> Option<Self> {
        let (oldest, newest, newest_rules, release) =
            <(u32, u32, u32, String)>::deserialize(&mut bytes).ok()?;
        let release = release.chars().filter(char::is_ascii_graphic).take(MAX_RELEASE_BYTES).collect();
        (oldest <= newest).then_some(Self { protocol_versions: oldest..=newest, newest_rules, release })
    }

    /// Why a node that says `self` cannot link to `peer`, if so.
    pub(crate) fn incompatibility_with(&self, peer: &Self) -> Option<String> {
        let (ours, theirs) = (&self.protocol_versions, &peer.protocol_versions);
        let older = if theirs.end() < ours.start() {
            "that node"
        } else if ours.end() < theirs.start() {
            "this node"
        } else {
            return None;
        };
        Some(format!(
            "it speaks {}, and this node speaks {}; upgrade {older}",
            peer.describe(),
            self.describe()
        ))
    }

    fn describe(&self) -> String {
        match (self.protocol_versions.start(), self.protocol_versions.end()) {
            (oldest, newest) if oldest == newest => {
                format!("protocol version {newest} (release {})", self.release)
            }
            (oldest, newest) => format!("protocol versions {oldest} to {newest} (release {})", self.release),
        }
    }
}
