//! What nodes send each other. The tags and field order are the wire format, version 1.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{
    Certificate, CertifiedBlock, Commit, Decode, Epoch, Height, Quorum, Signed, Statement, Subject, Tip,
    Transaction, View, Voter,
};

use crate::{Batch, PositionSet, Proof};

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum Message {
    Batch(Arc<Batch>) = 0,
    /// VERIFY or P2B of a fast ballot.
    FastVote(Arc<Signed<FastVote>>) = 1,
    /// P1A, with the certificate of the block before, unless that is block 0.
    Prepare(Arc<(Signed<Prepare>, Option<Certificate>)>) = 2,
    /// P1B.
    Promise(Arc<Promised>) = 3,
    /// P2A.
    Proposal(Arc<Signed<Proposal>>) = 4,
    /// VERIFY of a classic ballot.
    BlockVote(Arc<Signed<BlockVote>>) = 5,
    /// P2B of a classic ballot.
    Commit(Arc<Signed<Commit>>) = 6,
    Certificate(Arc<Certificate>) = 7,
    Suspicion(Arc<Signed<Suspicion>>) = 8,
    /// With the f+1 suspicions that justify it.
    ViewChange(Arc<(Signed<ViewChange>, Quorum<Suspicion>)>) = 9,
    /// The paper's LEADER: proof that a view has begun.
    NewView(Arc<Quorum<ViewChange>>) = 10,
    Status(Arc<Status>) = 11,
    /// Answers [`Request::Batches`], newest first.
    Batches(Vec<Arc<Batch>>) = 12,
    /// Answers [`Request::Blocks`], oldest first and all of one epoch.
    Blocks(Vec<Arc<CertifiedBlock>>) = 13,
    /// What an observer has admitted, for a validator to propose.
    Forward(Vec<Arc<Transaction>>) = 14,
    Hello(Arc<Signed<Hello>>) = 15,
    Witness(Arc<Signed<Witness>>) = 16,
    /// An observer's [`Hello`], with its start.
    Inquiry(u64) = 17,
}

impl Message {
    /// Whether it says by itself whom it is from, so that a third node may pass it on.
    pub fn may_be_relayed(&self) -> bool {
        !matches!(
            self,
            Self::Status(_) | Self::Forward(_) | Self::Batches(_) | Self::Blocks(_) | Self::Inquiry(_)
        )
    }

    /// The epoch in which it is signed. `None` if it is unsigned, and means something in any.
    pub fn epoch(&self) -> Option<Epoch> {
        Some(match self {
            Self::Batch(batch) => batch.signed_header().epoch,
            Self::Batches(batches) => batches.first()?.signed_header().epoch,
            Self::Blocks(blocks) => blocks.first()?.certificate.epoch,
            Self::FastVote(vote) => vote.epoch,
            Self::Prepare(prepare) => prepare.0.epoch,
            Self::Promise(promised) => promised.promise.epoch,
            Self::Proposal(proposal) => proposal.epoch,
            Self::BlockVote(vote) => vote.epoch,
            Self::Commit(commit) => commit.epoch,
            Self::Certificate(certificate) => certificate.epoch,
            Self::Suspicion(suspicion) => suspicion.epoch,
            Self::ViewChange(change) => change.0.epoch,
            Self::NewView(changes) => changes.epoch,
            Self::Hello(hello) => hello.epoch,
            Self::Witness(witness) => witness.epoch,
            Self::Status(_) | Self::Forward(_) | Self::Inquiry(_) => return None,
        })
    }
}

impl Decode for Message {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        Ok(match u8::deserialize(input)? {
            0 => Self::Batch(Decode::decode(input, genesis)?),
            1 => Self::FastVote(Arc::deserialize(input)?),
            2 => Self::Prepare(Arc::deserialize(input)?),
            3 => Self::Promise(Arc::deserialize(input)?),
            4 => Self::Proposal(Arc::deserialize(input)?),
            5 => Self::BlockVote(Arc::deserialize(input)?),
            6 => Self::Commit(Arc::deserialize(input)?),
            7 => Self::Certificate(Arc::deserialize(input)?),
            8 => Self::Suspicion(Arc::deserialize(input)?),
            9 => Self::ViewChange(Arc::deserialize(input)?),
            10 => Self::NewView(Arc::deserialize(input)?),
            11 => Self::Status(Arc::deserialize(input)?),
            12 => Self::Batches(Decode::decode(input, genesis)?),
            13 => Self::Blocks(Decode::decode(input, genesis)?),
            14 => Self::Forward(Decode::decode(input, genesis)?),
            15 => Self::Hello(Arc::deserialize(input)?),
            16 => Self::Witness(Arc::deserialize(input)?),
            17 => Self::Inquiry(u64::deserialize(input)?),
            tag => {
                return Err(io::Error::new(
                    io::ErrorKind::InvalidData,
                    format!("unknown message kind {tag}"),
                ));
            }
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
pub enum Phase {
    Verify = 0,
    P2b = 1,
}

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct FastVote {
    pub phase: Phase,
    pub height: Height,
    /// Counts a validator's VERIFYs, so that the newer of two is known. In a P2B it is 0.
    pub sequence: u64,
    pub positions: PositionSet,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Prepare {
    pub view: View,
    pub height: Height,
}

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Promise {
    pub view: View,
    pub height: Height,
    pub claim: PositionSet,
    pub lock: Option<Lock>,
    pub clock_ms: u64,
    /// Signed, so that nobody can discredit a promise by passing it on with a spoilt proof.
    pub proof: Hash,
}

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Promised {
    pub promise: Signed<Promise>,
    pub proof: Proof,
}

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Proposal {
    pub view: View,
    pub height: Height,
    pub cut: Vec<Tip>,
    /// Exactly a quorum, by ascending signer.
    pub promises: Vec<Signed<Promise>>,
    /// Of their claims, in the same order.
    pub proof: Proof,
}

/// All that is needed, beside the batches and the parent state, to derive a block.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Recipe {
    pub cut: Vec<Tip>,
    pub certified: PositionSet,
    pub time_ms: u64,
}

impl Recipe {
    pub(crate) fn hash(&self) -> Hash {
        Hash::tagged("paxledger/recipe/1", self)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct BlockVote {
    pub view: View,
    pub height: Height,
    pub block: Hash,
    /// A header leaves out the certified set. Without this, a genuine lock could be given a false recipe.
    pub recipe: Hash,
}

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Lock {
    pub recipe: Recipe,
    pub votes: Quorum<BlockVote>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Suspicion {
    pub view: View,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct ViewChange {
    pub view: View,
}

/// A validator that has just started asks what its peers know of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Hello {
    pub start: u64,
    /// If not 0, it has its answers, and asks for blocks up to this height.
    pub wants_height: Height,
}

/// Answers a [`Hello`] with the last block's certificate, and the asker's newest messages.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Witness {
    /// `None` for an observer.
    pub asker: Option<Voter>,
    pub start: u64,
    /// Whether the answerer's own journal is whole. `None` if it is new, and does not know yet.
    pub is_whole: Option<bool>,
    pub certificate: Option<Certificate>,
    pub verify: Option<Arc<Signed<FastVote>>>,
    pub block_vote: Option<Arc<Signed<BlockVote>>>,
    pub commit: Option<Arc<Signed<Commit>>>,
}

/// Where a node stands. It is unsigned, and only ever a hint of whom to ask.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Status {
    pub epoch: Epoch,
    pub height: Height,
    pub view: View,
    pub tips: Vec<Tip>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum Request {
    Batches(BatchRequest) = 0,
    Blocks { from: Height } = 1,
}

/// Asks for the batch at `tip`, and for its ancestors past number `above`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct BatchRequest {
    pub lane: Voter,
    pub tip: Tip,
    pub above: u64,
}

impl Statement for FastVote {
    const TAG: &'static str = "paxledger/fast-vote/1";
}

impl Statement for Prepare {
    const TAG: &'static str = "paxledger/p1a/1";
}

impl Statement for Promise {
    const TAG: &'static str = "paxledger/p1b/1";
}

impl Statement for Proposal {
    const TAG: &'static str = "paxledger/p2a/1";

    fn subject(&self) -> Option<Subject> {
        Some(Subject::Proposal { view: self.view, height: self.height })
    }
}

impl Statement for BlockVote {
    const TAG: &'static str = "paxledger/classic-verify/1";

    fn subject(&self) -> Option<Subject> {
        Some(Subject::BlockVote { view: self.view, height: self.height })
    }
}

impl Statement for Suspicion {
    const TAG: &'static str = "paxledger/suspicion/1";
}

impl Statement for ViewChange {
    const TAG: &'static str = "paxledger/view-change/1";
}

impl Statement for Hello {
    const TAG: &'static str = "paxledger/hello/1";
}

impl Statement for Witness {
    const TAG: &'static str = "paxledger/witness/1";
}
