//! Counters of how often each rule of `docs/protocol.md`, and each rare path, has run. A node exports them as
//! metrics, and a long run of the simulator fails if one stays at 0.

/// A step of the protocol that is counted. Its name in kebab case is a metric's label. These have nothing to do
/// with the versions of the rules of execution.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumCount, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Rule {
    /// The node put transactions in a batch of its own.
    Propose,
    /// It asked for a block with an empty batch.
    ProposeEmptyBatch,
    /// It had transactions to propose, and its lane had no room or it could not sign.
    WindowFull,
    /// It signed a fast VERIFY.
    Vote,
    /// It refused a position because another transaction holds the same sender and nonce.
    RefuseRival,
    /// It refused a position whose transaction had expired, or came too late for its hold.
    RefuseExpired,
    /// It queued a fast vote until a missing batch or block arrives.
    VoteWaits,
    /// Such a vote replaced the newest one in a full queue.
    VoteQueueFull,
    /// It ignored a fast vote that contradicts its signer's earlier one.
    VoteDoesNotCover,
    /// It signed a fast P2B for the next block's height.
    Prove,
    /// It signed a fast P2B for the height after that, while the next block was being made.
    ProveDuringCheckpoint,
    /// It saw a quorum of fast P2Bs for further transactions.
    Learn,
    /// It learned positions in batches that it does not follow.
    LearnOnFork,
    /// It reported a transaction final before its block.
    Final,
    /// As leader, it sent P1A after `block_interval_ms`.
    TriggerOnInterval,
    /// As leader, it sent P1A after `min_block_gap_ms`, since a block was urgent.
    TriggerEarly,
    /// As leader, it sent P1A at once, in a new view or at a height that it had sealed already.
    TriggerOnNewView,
    /// It sealed a height on a P1A.
    Seal,
    /// It sealed a height on a P2A, having sent no P1B.
    SealOnProposal,
    /// Its P1B needed batch headers to link votes to the claim.
    ProofWithLinks,
    /// As leader, it dropped a P1B whose proof did not hold.
    ClaimNotProven,
    /// As leader, it picked a certified set that equals one of the claims.
    PickNewBlock,
    /// As leader, it proposed a locked block again.
    PickLockedBlock,
    /// As leader, it picked a certified set that is larger than any one claim.
    PickUnionOfUnnestedClaims,
    /// As leader, it cut a lane on a chain that it does not follow.
    CutOnFork,
    /// It checked a P2A and executed its block.
    Justify,
    /// It dropped a P2A that can give no valid block.
    ProposalRefused,
    /// It locked a block on a quorum of classic VERIFYs.
    Lock,
    /// It committed a block that it had executed from a recipe.
    Decide,
    /// It had to execute a decided block a second time, as after a restart.
    DecideFromRecipe,
    /// It committed a block that it had fetched.
    CatchUp,
    /// It answered a P1A for a decided height with its last certificate.
    AnswerWithCertificate,
    /// It dropped a followed batch because a block took another fork of that lane.
    ChainDied,
    /// A block released a position whose transaction is also at another live position.
    SlotStillHeld,
    /// It suspected the leader because no block followed a seal in time.
    SuspectAfterSeal,
    /// It suspected the leader because a batch was left out of blocks for too long.
    SuspectOwedBatch,
    /// It saw f+1 suspicions, which call for a VIEW_CHANGE.
    ChangeView,
    /// It entered the next view.
    EnterView,
    /// It entered a view beyond the next.
    SkipViews,
    /// A view decided nothing, so the timeout doubled unless it was at its cap.
    BackOff,
    /// A prompt block halved the timeout.
    FallBack,
    /// A repair tick sent its newest messages again.
    Resend,
    /// It asked a peer for batches.
    FetchBatches,
    /// It asked a peer for blocks.
    FetchBlocks,
    /// It dropped from a lane the forks that no kept message names.
    Sweep,
    /// It held back its own transaction, which a block had passed over because an earlier nonce is missing.
    HoldBehindGap,
    /// It queued its own transaction whose turn had come, or whose batch was on a dead fork.
    ProposeAgain,
    /// It found that another transaction had used a transaction's nonce.
    Superseded,
    /// It found that a block's time had reached a transaction's expiry.
    Expired,
    /// As an observer, it passed transactions to a validator.
    Forward,
    /// It compacted its journal.
    #[doc(alias = "Compact")]
    Restate,
    /// It started with the next height sealed, and no lock.
    RecoverSeal,
    /// It started with a lock.
    RecoverLock,
    /// It restored a counted VERIFY from its journal.
    RecoverProof,
    /// It restored the learned positions from its journal.
    RecoverLearned,
    /// It found that its journal may lack something that it has signed.
    LostState,
    /// It began to sign again after a loss of state.
    Rejoin,
    /// As an observer, it learned from a quorum that its journal is whole.
    VouchForObserver,
    /// It entered a new epoch in the same role.
    ChangeEpoch,
    /// It became a validator.
    JoinTheSet,
    /// It ceased to be a validator.
    LeaveTheSet,
    /// It reported an anchor or evidence final on f+1 votes.
    LearnUniversal,
    /// It took over an anchor or evidence whose batch was on a dead fork.
    InheritFromDeadChain,
    /// It took over an anchor or evidence that no block had taken in time.
    InheritAfterTimeout,
    /// It found two conflicting messages of one validator.
    Accuse,
    /// It withheld its vote from a P2A whose time was far ahead of its clock.
    RefuseTime,
    /// Its P1B reported a slower validator's clock in place of its own.
    HoldBack,
    /// Its P1B reported the parent's time, after two blocks at one height had failed.
    ReportParentTime,
    /// As leader, it chose the P1Bs with the earliest clocks.
    PickEarliestClocks,
    /// It suspected a silent leader without waiting for the timeout.
    SuspectAbsentLeader,
    /// It suspected a leader whose delays had added up to the limit of *term*.
    SuspectSlowLeader,
    /// It did not count a VERIFY in a lane, since that would have made its proof too large.
    VotePastShare,
    /// It put off a fetch while another answer was arriving.
    FetchWaits,
    /// It asked a further peer while an answer was arriving, to see whether that one is faster.
    TryAnotherSource,
    /// It broke off a fetch in favour of another peer's answer.
    DropSlowerSource,
    /// It stopped sending batches, votes and P2As to a peer that is catching up.
    SpareLaggingPeer,
    /// It withdrew a request for batches, in order to ask for fewer.
    NarrowFetch,
}

/// A counter for each [`Rule`]. They start at 0, and are not stored.
#[derive(Debug, Clone)]
pub struct RuleCounts([u64; <Rule as strum::EnumCount>::COUNT]);

impl Default for RuleCounts {
    fn default() -> Self {
        Self([0; _])
    }
}

impl RuleCounts {
    /// Counts one run of `rule`.
    pub fn hit(&mut self, rule: Rule) {
        self.0[rule as usize] += 1;
    }

    /// How often `rule` has run.
    pub fn get(&self, rule: Rule) -> u64 {
        self.0[rule as usize]
    }

    /// Adds each of `other`'s counters to this one's.
    pub fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, count)| *sum += count);
    }

    /// Every rule's name in kebab case with its count, those at 0 included.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, u64)> {
        <Rule as strum::IntoEnumIterator>::iter().map(|rule| (rule.into(), self.get(rule)))
    }
}
