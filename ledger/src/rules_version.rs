//! Versions of the rules of execution: which one holds at each height, and what it allows.

use borsh::{BorshDeserialize, BorshSerialize};

use crate::{Action, Class, Failure, Height, Snapshot, State, Transaction};

/// This release runs blocks by any version of the rules from 1 to this one.
pub const NEWEST_RULES: u32 = 2;

/// The version of the rules that one block runs by. Get it from [`Snapshot::next_rules`].
///
/// Admission, the checks of form, the commuting part, execution and replay each take one. Whatever a new version
/// changes must branch on it, so that old blocks replay as they ran.
#[derive(Debug, Clone, Copy)]
pub struct Rules {
    version: u32,
    pretended_first_versions: Option<fn(&Action) -> u32>,
}

impl Rules {
    pub(crate) const FIRST: Self = Self { version: 1, pretended_first_versions: None };

    /// It counts from 1. It can be above [`NEWEST_RULES`], when this release cannot run the block.
    pub fn version(self) -> u32 {
        self.version
    }

    /// Whether money that is received in a block's commuting part can be spent there.
    pub(crate) fn counts_credits(self) -> bool {
        self.version >= 2
    }

    /// Whether names and codes that look like others are refused, and accounts record who opened them.
    pub(crate) fn guards_names(self) -> bool {
        self.version >= 2
    }

    /// Whether a change of issuer waits for the present issuer's consent.
    pub(crate) fn protects_issuers(self) -> bool {
        self.version >= 2
    }

    /// Whether holds, swaps and back-outs have limits beyond each account's.
    pub(crate) fn bounds_records(self) -> bool {
        self.version >= 2
    }

    pub(crate) fn first_version_of(self, action: &Action) -> u32 {
        match self.pretended_first_versions {
            None => action.first_rules_version(),
            Some(table) => action.first_version_by(table),
        }
    }

    /// Whether the transaction is of a kind that a block's commuting part may hold.
    pub(crate) fn may_commute(self, transaction: &Transaction) -> bool {
        transaction.intent().action.class(self) == Class::Commuting && transaction.check_under(self).is_ok()
    }
}

/// A transaction's action belongs to a later version of the rules than the one in force.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the action needs version {first_version} of the rules, and version {in_force} is in force")]
#[non_exhaustive]
pub struct NotInForce {
    /// The first version under which the action may run.
    pub first_version: u32,
    /// The version of the block that it was checked for.
    pub in_force: u32,
}

/// The heights at which versions 2, 3 and so on begin, like a schedule of hard forks. The default is version 1
/// for ever.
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
    /// One above the newest that the release knows.
    pub version: u32,
    /// The first block that the release cannot run.
    pub from_height: Height,
}

impl RulesSchedule {
    /// For a chain that runs by `version` from block 0. `None` unless this release knows that version.
    pub fn starting_with(version: u32) -> Option<Self> {
        (1..=NEWEST_RULES).contains(&version).then(|| Self(vec![0; version as usize - 1]))
    }

    /// The version that block `height` runs by. For a height more than two above the last block, a proposal can
    /// still change the answer.
    pub fn version_at(&self, height: Height) -> u32 {
        1 + self.0.partition_point(|start| *start <= height) as u32
    }

    /// The first block under `version`. `None` for version 1, and for a version that no proposal has scheduled.
    pub fn start_of(&self, version: u32) -> Option<Height> {
        self.0.get(version.checked_sub(2)? as usize).copied()
    }

    /// The first scheduled version above `newest`, if any, whether or not the chain has reached it.
    pub fn unknown_to(&self, newest: u32) -> Option<UnknownRules> {
        let version = newest.checked_add(1)?;
        Some(UnknownRules { version, from_height: self.start_of(version)? })
    }

    /// Checks that a release which knows the versions up to `newest` can run block `height`.
    pub fn check(&self, height: Height, newest: u32) -> Result<(), UnknownRules> {
        self.unknown_to(newest).filter(|unknown| unknown.from_height <= height).map_or(Ok(()), Err)
    }

    /// *upgrade*: schedules a version, by a proposal that runs in block `height`. That block cannot change the
    /// rules of the next one, since validators may already have voted there. No version can be skipped, so a typing
    /// mistake cannot name rules that no release will ever have.
    pub(crate) fn set(&mut self, version: u32, from_height: Height, height: Height) -> Result<(), Failure> {
        let settled = self.version_at(height + 1);
        Failure::WrongRulesVersion.unless(version == settled || version == settled + 1)?;
        Failure::HeightPassed.unless(from_height > height + 1)?;
        self.0.truncate(settled as usize - 1);
        self.0.extend((version > settled).then_some(from_height));
        Ok(())
    }
}

impl State {
    /// The rules of block `height`. This must be the state before that block.
    pub(crate) fn rules_at(&self, height: Height) -> Rules {
        let version = self.registry().rules.version_at(height);
        Rules { version, pretended_first_versions: self.pretended_first_versions }
    }
}

impl Snapshot {
    /// The rules of the block after this one, by which a node admits transactions now.
    pub fn next_rules(&self) -> Rules {
        self.state.rules_at(self.header.height + 1)
    }

    /// For tests only: from here on, the chain takes each action's first version from `table`, as if a later
    /// release had added some of today's actions. The table is lost when the state is encoded.
    #[doc(hidden)]
    pub fn pretend_first_versions(&mut self, table: fn(&Action) -> u32) {
        self.state.pretended_first_versions = Some(table);
    }

    /// The schedule of versions, as of this block.
    pub fn rules(&self) -> &RulesSchedule {
        &self.state.registry().rules
    }
}
