//! Counts of how often each rule and rare path has run. The simulator fails if one never does.

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumCount, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Rule {
    Propose,
    ProposeEmptyBatch,
    WindowFull,
    Vote,
    RefuseRival,
    RefuseExpired,
    VoteWaits,
    VoteQueueFull,
    VoteDoesNotCover,
    Prove,
    ProveDuringCheckpoint,
    Learn,
    LearnOnFork,
    Final,
    TriggerOnInterval,
    TriggerEarly,
    TriggerOnNewView,
    Seal,
    SealOnProposal,
    ProofWithLinks,
    ClaimNotProven,
    PickNewBlock,
    PickLockedBlock,
    PickUnionOfUnnestedClaims,
    CutOnFork,
    Justify,
    ProposalRefused,
    Lock,
    Decide,
    DecideFromRecipe,
    CatchUp,
    AnswerWithCertificate,
    ChainDied,
    SlotStillHeld,
    SuspectAfterSeal,
    SuspectOwedBatch,
    ChangeView,
    EnterView,
    SkipViews,
    BackOff,
    FallBack,
    Resend,
    FetchBatches,
    FetchBlocks,
    Sweep,
    HoldBehindGap,
    ProposeAgain,
    Superseded,
    Expired,
    Forward,
    Restate,
    RecoverSeal,
    RecoverLock,
    RecoverProof,
    RecoverLearned,
    LostState,
    Rejoin,
    VouchForObserver,
    ChangeEpoch,
    JoinTheSet,
    LeaveTheSet,
    LearnUniversal,
    InheritFromDeadChain,
    InheritAfterTimeout,
    Accuse,
}

#[derive(Debug, Clone)]
pub struct RuleCounts([u64; <Rule as strum::EnumCount>::COUNT]);

impl Default for RuleCounts {
    fn default() -> Self {
        Self([0; _])
    }
}

impl RuleCounts {
    pub fn hit(&mut self, rule: Rule) {
        self.0[rule as usize] += 1;
    }

    pub fn get(&self, rule: Rule) -> u64 {
        self.0[rule as usize]
    }

    pub fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, count)| *sum += count);
    }

    /// Each rule's name and count.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, u64)> {
        <Rule as strum::IntoEnumIterator>::iter().map(|rule| (rule.into(), self.get(rule)))
    }
}
