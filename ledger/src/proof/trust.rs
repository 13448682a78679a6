//! What the reader of a proof believes beforehand. The genesis hash alone trusts every past validator set, so a
//! quorum of retired keys could sign another history. A pin rules that out for the sets before it.

use std::fmt;
use std::str::FromStr;

use paxledger_crypto::Hash;

use super::ProofError;
use super::lineage::Path;
use crate::{Epoch, Header, Height};

/// A block that the operator knows to be on the chain, like a light client's trusted height and hash. As text it is
/// `HEIGHT:HASH`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "checkpoint")]
#[doc(alias = "trusted block")]
pub struct Pin {
    /// The trusted block's height.
    pub height: Height,
    /// The trusted block's hash.
    pub hash: Hash,
}

impl Pin {
    /// Nothing is checked. The values must come from a source that the caller trusts, and not from the node whose
    /// proofs they are to check.
    pub fn new(height: Height, hash: Hash) -> Self {
        Self { height, hash }
    }

    /// Whether this is the pinned block.
    pub fn is(&self, header: &Header) -> bool {
        header.height == self.height && header.hash() == self.hash
    }
}

impl FromStr for Pin {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts = text.split_once(':');
        parts
            .and_then(|(height, hash)| {
                Some(Self::new(height.trim().parse().ok()?, hash.trim().parse().ok()?))
            })
            .ok_or("a trusted block is HEIGHT:HASH: its height, a colon, and its hash of 64 hex digits")
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.height, self.hash)
    }
}

/// What a proof is checked against: a genesis hash, and perhaps a [`Pin`].
#[derive(Debug, Clone)]
pub struct Trust {
    pub(super) genesis: Hash,
    pin: Option<Pin>,
    pinned_header: Option<Header>,
}

impl Trust {
    /// Trusts every validator set that follows from this genesis hash.
    pub fn genesis(genesis: Hash) -> Self {
        Self { genesis, pin: None, pinned_header: None }
    }

    /// Trusts only the validator set that follows the pinned block, and later ones. `header` is that block's, and
    /// may come from anywhere, since it is checked against the pin. It may be left out if the proof holds it.
    pub fn pinned(self, pin: Pin, header: Option<Header>) -> Self {
        Self { pin: Some(pin), pinned_header: header, ..self }
    }

    /// Requires that the path's last set is the pinned set or a later one.
    pub(super) fn check_newest_set(&self, path: &Path<'_>) -> Result<(), ProofError> {
        self.pin.map_or(Ok(()), |pin| self.pinned_epoch(pin, path).map(drop))
    }

    /// Requires that a certified block is the pinned one, or was decided by the pinned set or a later one.
    pub(super) fn check_block(&self, path: &Path<'_>, header: &Header) -> Result<(), ProofError> {
        match self.pin.filter(|pin| !pin.is(header)) {
            Some(pin) if header.height < self.pinned_epoch(pin, path)? => {
                Err(ProofError::BeforePin(pin.height))
            }
            _ => Ok(()),
        }
    }

    /// The epoch of the set that the pinned block names for the next height, which must be on the path.
    fn pinned_epoch(&self, pin: Pin, path: &Path<'_>) -> Result<Epoch, ProofError> {
        let header = path.headers.iter().copied().chain(&self.pinned_header).find(|header| pin.is(header));
        let set = path.sets.iter().rev().find(|set| set.epoch <= pin.height.saturating_add(1));
        match header.zip(set) {
            Some((header, set)) if header.next_validators[0] == set.hash() => Ok(set.epoch),
            _ => Err(ProofError::Pin(pin.height)),
        }
    }
}
