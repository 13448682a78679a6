//! Which version of the rules of execution holds at each height.

use borsh::{BorshDeserialize, BorshSerialize};

use crate::{Failure, Height, Snapshot};

/// This release runs blocks by any version of the rules from 1 to this one.
pub const NEWEST_RULES: u32 = 1;

/// The heights at which versions 2, 3 and so on begin. Every chain starts with version 1.
#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct RulesSchedule(Vec<Height>);

/// The first version on a chain's schedule that a release does not know.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "from block {from_height} the ledger runs by version {version} of the rules, which this release does not know; \
     install a newer release of paxledger, and run it on the same data folder"
)]
#[non_exhaustive]
pub struct UnknownRules {
    pub version: u32,
    pub from_height: Height,
}

impl RulesSchedule {
    /// Past two heights after the last block, it can still change.
    pub fn version_at(&self, height: Height) -> u32 {
        1 + self.0.partition_point(|start| *start <= height) as u32
    }

    /// `None` unless a proposal has set that height.
    pub fn start_of(&self, version: u32) -> Option<Height> {
        self.0.get(version.checked_sub(2)? as usize).copied()
    }

    /// For a release that knows the versions up to `newest`. The height may be yet to come.
    pub fn unknown_to(&self, newest: u32) -> Option<UnknownRules> {
        let version = newest.checked_add(1)?;
        Some(UnknownRules { version, from_height: self.start_of(version)? })
    }

    /// Whether such a release can run block `height`.
    pub fn check(&self, height: Height, newest: u32) -> Result<(), UnknownRules> {
        self.unknown_to(newest).filter(|unknown| unknown.from_height <= height).map_or(Ok(()), Err)
    }

    /// *upgrade*: block `height` cannot change the rules of the next, since votes for that may be out.
    /// No version is skipped, so a mistyped one cannot name rules that no release will ever have.
    pub(crate) fn set(&mut self, version: u32, from_height: Height, height: Height) -> Result<(), Failure> {
        let settled = self.version_at(height + 1);
        Failure::WrongRulesVersion.unless(version == settled || version == settled + 1)?;
        Failure::HeightPassed.unless(from_height > height + 1)?;
        self.0.truncate(settled as usize - 1);
        self.0.extend((version > settled).then_some(from_height));
        Ok(())
    }
}

impl Snapshot {
    pub fn rules(&self) -> &RulesSchedule {
        &self.state.registry().rules
    }
}
