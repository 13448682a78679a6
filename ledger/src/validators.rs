//! Who decides blocks, and by what settings, from one height to another.

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey};

use crate::{Failure, Height, Member, Voter};

/// Names a validator set by the first height that it decides.
pub type Epoch = Height;

pub const FIRST_EPOCH: Epoch = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Parameters {
    pub block_interval_ms: u64,
    pub min_block_gap_ms: u64,
    pub view_timeout_ms: u64,
    pub lane_window_bytes: u64,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            block_interval_ms: 500,
            min_block_gap_ms: 25,
            view_timeout_ms: 2_000,
            lane_window_bytes: 4 << 20,
        }
    }
}

/// The validators in the order of their names. A validator's place is its [`Voter`] number and its lane.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct ValidatorSet {
    pub epoch: Epoch,
    members: Vec<Member>,
    pub parameters: Parameters,
}

impl ValidatorSet {
    fn new(epoch: Epoch, mut members: Vec<Member>, parameters: Parameters) -> Option<Self> {
        members.sort();
        (!members.is_empty()).then_some(Self { epoch, members, parameters })
    }

    pub fn members(&self) -> &[Member] {
        &self.members
    }

    /// N.
    pub fn size(&self) -> usize {
        self.members.len()
    }

    /// f: how many may be faulty.
    pub fn tolerated_faults(&self) -> usize {
        self.size().saturating_sub(1) / 3
    }

    /// N - f. It is above 2f + 1 unless N is 3f + 1.
    pub fn quorum(&self) -> usize {
        self.size() - self.tolerated_faults()
    }

    pub fn key(&self, voter: Voter) -> Option<&PublicKey> {
        self.members.get(usize::from(voter)).map(|member| &member.key)
    }

    pub fn voter(&self, key: &PublicKey) -> Option<Voter> {
        self.members.iter().position(|member| member.key == *key).map(|place| place as Voter)
    }

    pub fn leader(&self, view: u64) -> Voter {
        (view % self.size() as u64) as Voter
    }

    pub fn hash(&self) -> Hash {
        Hash::tagged("paxledger/validators/1", self)
    }
}

/// Every set that the chain has had or has settled on. The list only grows.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct ValidatorSets {
    first: ValidatorSet,
    later: Vec<ValidatorSet>,
}

impl ValidatorSets {
    /// `None` if there are no members.
    pub fn founded_by(members: Vec<Member>, parameters: Parameters) -> Option<Self> {
        Some(Self { first: ValidatorSet::new(FIRST_EPOCH, members, parameters)?, later: Vec::new() })
    }

    /// Oldest first.
    pub fn all(&self) -> impl DoubleEndedIterator<Item = &ValidatorSet> {
        std::iter::once(&self.first).chain(&self.later)
    }

    /// The set that decides `height`. Past two heights after the last block, it can still change.
    pub fn at(&self, height: Height) -> &ValidatorSet {
        self.later[..self.later.partition_point(|set| set.epoch <= height)].last().unwrap_or(&self.first)
    }

    pub fn of(&self, epoch: Epoch) -> Option<&ValidatorSet> {
        Some(self.at(epoch)).filter(|set| set.epoch == epoch)
    }

    /// It may not have begun yet.
    pub fn newest(&self) -> &ValidatorSet {
        self.later.last().unwrap_or(&self.first)
    }

    /// *membership*: a change in block `height` holds from two heights on, since votes for the next may be out.
    pub(crate) fn schedule(
        &mut self,
        members: Vec<Member>,
        parameters: Parameters,
        height: Height,
    ) -> Result<(), Failure> {
        let newest = self.newest();
        // *rejoin* counts on each set deciding two blocks at least.
        let epoch = height.max(newest.epoch) + 2;
        let set = ValidatorSet::new(epoch, members, parameters).ok_or(Failure::NoValidators)?;
        if (&set.members, set.parameters) != (&newest.members, newest.parameters) {
            self.later.push(set);
        }
        Ok(())
    }
}
