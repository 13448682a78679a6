//! Validator sets: who decides blocks, and under which parameters, from one height to another.

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey};

use crate::{Failure, Height, Member, Voter};

/// Names a validator set by the first height that it decides.
pub type Epoch = Height;

/// The epoch of the genesis validators, whose first block is block 1.
pub const FIRST_EPOCH: Epoch = 1;

/// The settings of consensus. All validators share them, and changing one starts a new epoch.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Parameters {
    /// How long transactions wait before the leader starts a block. An idle chain makes none.
    pub block_interval_ms: u64,
    /// The shorter wait that applies when a block is urgent, as when only ordering can settle a transaction.
    pub min_block_gap_ms: u64,
    /// How long validators wait for a block before they replace the leader.
    pub view_timeout_ms: u64,
    /// How many bytes of one validator's batches may be waiting for a block.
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

/// The validators of one epoch, each with one vote.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct ValidatorSet {
    /// The first height that this set decides.
    pub epoch: Epoch,
    members: Vec<Member>,
    /// They hold for the whole epoch.
    pub parameters: Parameters,
}

impl ValidatorSet {
    fn new(epoch: Epoch, mut members: Vec<Member>, parameters: Parameters) -> Option<Self> {
        members.sort();
        (!members.is_empty()).then_some(Self { epoch, members, parameters })
    }

    /// Sorted by name. A validator's index here is its [`Voter`] number, and the number of its lane.
    pub fn members(&self) -> &[Member] {
        &self.members
    }

    /// The number of validators, which the protocol calls N.
    pub fn size(&self) -> usize {
        self.members.len()
    }

    /// How many validators may be faulty, which the protocol calls f: the most that is under a third of N.
    pub fn tolerated_faults(&self) -> usize {
        self.size().saturating_sub(1) / 3
    }

    /// How many votes make a decision: N - f. That is more than 2f + 1 unless N is 3f + 1.
    pub fn quorum(&self) -> usize {
        self.size() - self.tolerated_faults()
    }

    /// `None` if the index is past the end of the set.
    pub fn key(&self, voter: Voter) -> Option<&PublicKey> {
        self.members.get(usize::from(voter)).map(|member| &member.key)
    }

    /// The index of the validator with this key. `None` if it is not in the set.
    pub fn voter(&self, key: &PublicKey) -> Option<Voter> {
        self.members.iter().position(|member| member.key == *key).map(|place| place as Voter)
    }

    /// The validators lead views in turn, in the order of their names.
    pub fn leader(&self, view: u64) -> Voter {
        (view % self.size() as u64) as Voter
    }

    /// What a header holds in `next_validators`. It covers the epoch and the parameters too.
    pub fn hash(&self) -> Hash {
        Hash::tagged("paxledger/validators/1", self)
    }
}

/// Every validator set that the chain has had, and any that is scheduled. The list only grows.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct ValidatorSets {
    first: ValidatorSet,
    later: Vec<ValidatorSet>,
}

impl ValidatorSets {
    /// The list for block 0, with the genesis validators alone. `None` if there are no members.
    pub fn founded_by(members: Vec<Member>, parameters: Parameters) -> Option<Self> {
        Some(Self { first: ValidatorSet::new(FIRST_EPOCH, members, parameters)?, later: Vec::new() })
    }

    /// Every set, oldest first.
    pub fn all(&self) -> impl DoubleEndedIterator<Item = &ValidatorSet> {
        std::iter::once(&self.first).chain(&self.later)
    }

    /// The set that decides block `height`. For a height more than two above the last block, a proposal can still
    /// change the answer.
    pub fn at(&self, height: Height) -> &ValidatorSet {
        self.later[..self.later.partition_point(|set| set.epoch <= height)].last().unwrap_or(&self.first)
    }

    /// The set whose first height is exactly `epoch`, if there is one.
    pub fn of(&self, epoch: Epoch) -> Option<&ValidatorSet> {
        Some(self.at(epoch)).filter(|set| set.epoch == epoch)
    }

    /// The last set on the list, which may not have taken over yet.
    pub fn newest(&self) -> &ValidatorSet {
        self.later.last().unwrap_or(&self.first)
    }

    /// *membership*: schedules a new set, by a proposal that runs in block `height`. It takes over two heights
    /// later at the earliest, since validators may already have voted at the next one.
    pub(crate) fn schedule(
        &mut self,
        members: Vec<Member>,
        parameters: Parameters,
        height: Height,
    ) -> Result<(), Failure> {
        let newest = self.newest();
        // *rejoin* relies on each set deciding at least two blocks.
        let epoch = height.max(newest.epoch) + 2;
        let set = ValidatorSet::new(epoch, members, parameters).ok_or(Failure::NoValidators)?;
        if (&set.members, set.parameters) != (&newest.members, newest.parameters) {
            self.later.push(set);
        }
        Ok(())
    }
}
