//! The part of the state that is not accounts: who runs the ledger, and by what settings.

use borsh::BorshSerialize;
use paxledger_crypto::{Hash, PublicKey};

use crate::Voter;

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct Registry {
    pub chain_id: String,
    pub validators: ValidatorSet,
    pub observers: Vec<Member>,
    pub admins: Admins,
    /// An asset's place in this list is its [`crate::AssetId`].
    pub assets: Vec<Asset>,
    pub parameters: Parameters,
}

impl Registry {
    /// The validator or observer with this key.
    pub fn member(&self, key: &PublicKey) -> Option<&Member> {
        self.validators.members().iter().chain(&self.observers).find(|member| member.key == *key)
    }
}

/// A node that may connect.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, BorshSerialize)]
pub struct Member {
    pub name: String,
    pub key: PublicKey,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize)]
pub struct Admins {
    pub threshold: u32,
    pub accounts: Vec<PublicKey>,
}

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct Asset {
    pub code: String,
    pub decimals: u8,
    pub issuer: Option<PublicKey>,
    pub supply: u128,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize)]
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

/// The validators in a fixed order. A validator's place is its [`Voter`] number and its lane.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct ValidatorSet {
    members: Vec<Member>,
}

impl ValidatorSet {
    /// Orders the members by name. `None` if there are none.
    pub fn new(mut members: Vec<Member>) -> Option<Self> {
        members.sort();
        (!members.is_empty()).then_some(Self { members })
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
        (self.size() - 1) / 3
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
