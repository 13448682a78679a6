//! The messages that nodes send each other. Tags and field order are the wire format. P1A, P1B, P2A and P2B are the
//! usual names of the Paxos phases; VERIFY is the all-to-all round that Byzantine Paxos adds before P2B.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{
    Certificate, CertifiedBlock, Commit, Decode, Epoch, Height, Quorum, Signed, Statement, Subject, Tip,
    Transaction, View, Voter,
};

use crate::{Batch, BatchHeader, PositionSet};

/// A signed fast vote, which the tallies of all lanes share.
pub(crate) type Vote = Arc<Signed<FastVote>>;

/// A consensus message. Encode it with [`paxledger_ledger::encode`]. A receiver must decode it and run
/// [`Message::check`] before the engine sees it.
///
/// # Adding a message
///
/// This enum is closed: programs match on it exhaustively, so it never gains a variant, and no variant's bytes
/// change. A new message is a type of its own, whose first byte is the next free tag above 128. It takes a new
/// protocol version, and goes only to peers whose greeting names that version. "How the protocol grows" in
/// `docs/protocol.md` has the rules, and how such a message reaches the engine.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum Message {
    /// The next batch in its signer's lane.
    Batch(Arc<Batch>) = 0,
    /// VERIFY or P2B of a fast ballot.
    FastVote(Arc<Signed<FastVote>>) = 1,
    /// P1A: the leader starts a block. It carries the certificate of the block before, unless that is of an earlier
    /// epoch or is block 0.
    Prepare(Arc<(Signed<Prepare>, Option<Certificate>)>) = 2,
    /// P1B: an acceptor's answer to a P1A, sent to the leader alone.
    Promise(Arc<Promised>) = 3,
    /// P2A: the leader's proposal for a block.
    Proposal(Arc<Signed<Proposal>>) = 4,
    /// VERIFY of a classic ballot, like CometBFT's prevote.
    BlockVote(Arc<Signed<BlockVote>>) = 5,
    /// P2B of a classic ballot, like CometBFT's precommit.
    Commit(Arc<Signed<Commit>>) = 6,
    /// A quorum of classic P2Bs, which decides a block. It is sent to a leader that is behind.
    Certificate(Arc<Certificate>) = 7,
    /// The signer wants the leader of a view replaced.
    Suspicion(Arc<Signed<Suspicion>>) = 8,
    /// A vote for the next view, with the f+1 suspicions that justify it.
    ViewChange(Arc<(Signed<ViewChange>, Quorum<Suspicion>)>) = 9,
    /// The paper's LEADER: a quorum of VIEW_CHANGEs, which proves that a view has begun.
    NewView(Arc<Quorum<ViewChange>>) = 10,
    /// The sender's progress, which it tells its peers at each repair tick.
    Status(Arc<Status>) = 11,
    /// Answers [`Request::Batches`], newest first.
    Batches(Vec<Arc<Batch>>) = 12,
    /// Answers [`Request::Blocks`], oldest first and all of one epoch.
    Blocks(Vec<Arc<CertifiedBlock>>) = 13,
    /// Transactions that an observer has admitted, for a validator to propose.
    Forward(Vec<Arc<Transaction>>) = 14,
    /// A validator that has just started asks whether it has lost state.
    Hello(Arc<Signed<Hello>>) = 15,
    /// The reply to a [`Self::Hello`] or an [`Self::Inquiry`].
    #[doc(alias = "HelloReply")]
    Witness(Arc<Signed<HelloReply>>) = 16,
    /// An observer's unsigned form of [`Hello`], with its [`crate::Config::start_id`].
    Inquiry(u64) = 17,
}

impl Message {
    /// Whether a third node may pass it on. That is false for messages whose meaning depends on which peer
    /// delivered them, and the host must drop those if they come by relay.
    pub fn may_be_relayed(&self) -> bool {
        !matches!(
            self,
            Self::Status(_) | Self::Forward(_) | Self::Batches(_) | Self::Blocks(_) | Self::Inquiry(_)
        )
    }

    /// The epoch under whose validator set it is signed. `None` if it has no validator's signature, and so is valid
    /// in any epoch.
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
            Self::Witness(reply) => reply.epoch,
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

/// The two voting rounds of a fast ballot.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
pub enum Phase {
    /// The first round: the signer has accepted these positions.
    Verify = 0,
    /// The second round: the signer holds a quorum of VERIFYs for these positions. A quorum of P2Bs makes them
    /// learned.
    P2b = 1,
}

/// A vote in a fast ballot, for many positions at once. Each covers the signer's earlier votes of its phase and
/// height, so a lost one does no harm.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct FastVote {
    /// Whether it is a VERIFY or a P2B.
    pub phase: Phase,
    /// The signer's open height. Votes for different heights never count together.
    pub height: Height,
    /// Counts a validator's VERIFYs in an epoch, so that the newer of two is known. In a P2B it is 0.
    pub sequence: u64,
    /// What the signer votes for, with one entry for each lane.
    pub positions: PositionSet,
}

/// P1A: the leader asks every acceptor to seal a height, and to report what it has proven there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Prepare {
    /// The view, whose leader must be the signer.
    pub view: View,
    /// The height of the block to be made.
    pub height: Height,
}

/// P1B: an acceptor has sealed a height, and reports what the block must respect.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Promise {
    /// The view of the P1A that it answers.
    pub view: View,
    /// The sealed height. The signer sends no further fast vote for it.
    pub height: Height,
    /// The positions for which the signer holds a quorum of VERIFYs at that height. Any of them may have been
    /// reported final.
    pub claim: PositionSet,
    /// The signer's newest lock at that height, if it has one.
    pub lock: Option<Lock>,
    /// The signer's suggestion for the block's time, in Unix milliseconds: its clock, or an earlier time under
    /// *hold back*.
    pub clock_ms: u64,
    /// The hash of the claim's [`Proof`]. It is signed so that nobody can discredit a P1B by passing it on with a
    /// spoilt proof.
    pub proof: Hash,
}

/// A P1B as it is sent. The proof is outside the signed part, so that a P2A can merge the proofs of its P1Bs.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Promised {
    /// The signed part.
    pub promise: Signed<Promise>,
    /// The proof of its one claim.
    pub proof: Proof,
}

/// The proof of one claim in a P1B, or of all the claims in a P2A.
#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Proof {
    /// The fast VERIFYs. Each is listed once, however many claims and lanes rely on it.
    pub votes: Vec<Arc<Signed<FastVote>>>,
    /// The batch headers between the votes' tips and the claimed chains. They need no signatures, since the tips'
    /// digests cover them.
    pub links: Vec<BatchHeader>,
    /// For each claim and then each lane: the indexes in `votes` of the votes that it relies on, by ascending
    /// signer.
    pub relied: Vec<Vec<Vec<u32>>>,
}

/// P2A: the leader's proposal. It holds no block: each acceptor works the block out from these fields and the
/// batches.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Proposal {
    /// The view, whose leader must be the signer.
    pub view: View,
    /// The height of the proposed block.
    pub height: Height,
    /// For each lane, the tip up to which the block consumes it.
    pub cut: Vec<Tip>,
    /// Exactly a quorum of this ballot's P1Bs, by ascending signer.
    pub promises: Vec<Signed<Promise>>,
    /// The proof of their claims, in the same order. It has no votes if one of the P1Bs has a lock.
    pub proof: Proof,
}

/// All that is needed, beside the batches and the parent state, to execute a block. Nodes agree on this, and never
/// send a block's transactions a second time.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Recipe {
    /// For each lane, the tip up to which the block consumes it.
    pub cut: Vec<Tip>,
    /// The union of a quorum's claims. The block's commuting part is taken from these positions.
    pub certified: PositionSet,
    /// The block's time, in Unix milliseconds.
    pub time_ms: u64,
}

impl Recipe {
    pub(crate) fn hash(&self) -> Hash {
        Hash::tagged("paxledger/recipe/1", self)
    }
}

/// VERIFY of a classic ballot: the signer has checked the leader's P2A and executed its block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct BlockVote {
    /// The view of that P2A. A correct validator votes for one block at most in each view and height.
    pub view: View,
    /// The block's height.
    pub height: Height,
    /// The hash of the block's header.
    pub block: Hash,
    /// The hash of its [`Recipe`]. A header leaves out the certified set, so without this a genuine lock could be
    /// shown with a false recipe.
    pub recipe: Hash,
}

/// Proof that a block may have been decided. A later leader that is shown locks must propose the block of the
/// newest.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Lock {
    /// The recipe that the votes name, from which any node can execute the block again.
    pub recipe: Recipe,
    /// A quorum of classic VERIFYs for the block, all from one view.
    pub votes: Quorum<BlockVote>,
}

/// SUSPICION: the signer's timer has run out on a leader. It goes on working in that view meanwhile.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Suspicion {
    /// The view whose leader it suspects.
    pub view: View,
}

/// VIEW_CHANGE: the signer has seen f+1 suspicions of a view. A quorum of these starts the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct ViewChange {
    /// The view to enter.
    pub view: View,
}

/// HELLO: a validator that has just started asks its peers for the newest messages that it has signed, to learn
/// whether its journal lacks any.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Hello {
    /// The asker's [`crate::Config::start_id`], which a reply must echo.
    pub start: u64,
    /// If not 0, the asker needs no more replies. It has lost state, and asks the others to make blocks up to this
    /// height, after which it may sign again.
    pub wants_height: Height,
}

/// The reply to a [`Hello`]: how far the chain has come, and the newest messages that the replier holds from the
/// asker.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct HelloReply {
    /// The validator that asked, or `None` for an observer.
    pub asker: Option<Voter>,
    /// The [`Hello::start`] that it answers.
    pub start: u64,
    /// Whether the replier's own journal holds all that it has signed. `None` if that journal is new, and the
    /// replier does not know yet.
    pub is_whole: Option<bool>,
    /// The certificate of the replier's last block, unless it has none of this epoch.
    pub certificate: Option<Certificate>,
    /// The asker's newest fast VERIFY.
    pub verify: Option<Arc<Signed<FastVote>>>,
    /// The asker's newest classic VERIFY, at a height that the replier has not committed.
    pub block_vote: Option<Arc<Signed<BlockVote>>>,
    /// The asker's newest classic P2B, at a height that the replier has not committed.
    pub commit: Option<Arc<Signed<Commit>>>,
}

/// A node's progress. It is unsigned, so it only ever serves as a hint of whom to ask for what.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Status {
    /// The epoch to which `view` and `tips` belong.
    pub epoch: Epoch,
    /// The height of its last block.
    pub height: Height,
    /// Its current view. A peer in a later one answers with [`Message::NewView`].
    pub view: View,
    /// The end of the chain that it follows in each lane.
    pub tips: Vec<Tip>,
}

/// A fetch from one peer. It is encoded apart from [`Message`], and its answer is a `Message`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum Request {
    /// The peer's host answers with [`crate::Consensus::serve`].
    Batches(BatchRequest) = 0,
    /// The peer's host answers from its block store, with [`Message::Blocks`].
    Blocks {
        /// The first height that the asker lacks.
        from: Height,
    } = 1,
}

/// Asks for the batch at `tip` and its ancestors. A long answer is cut short at its old end, and the asker then
/// asks for the rest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct BatchRequest {
    /// The lane's owner, in the current epoch.
    pub lane: Voter,
    /// The newest batch that is wanted.
    pub tip: Tip,
    /// Batches with this number or a lower one are not wanted.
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

impl Statement for HelloReply {
    const TAG: &'static str = "paxledger/witness/1";
}
