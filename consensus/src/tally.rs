//! *tally*: counts the fast votes of one phase and height, lane by lane. A voter's vote is replaced only by one
//! that covers it, so the result only grows.

use paxledger_ledger::{Tip, Voter};

use crate::lane::{Lane, LocateError, Path};
use crate::limits::{MAX_WAITING_VOTES, Shares};
use crate::message::Vote;
use crate::share::ShareBudget;
use crate::{Exceptions, LaneSet, Rule, RuleCounts};

/// *share*: what is left of the share of `vote`'s signer, given one height's tallies of all lanes.
pub(crate) fn budget_for(vote: &Vote, tallies: &[LaneTally], shares: Shares) -> ShareBudget {
    ShareBudget::for_vote(vote, tallies.iter().map(|tally| tally.kept_of(vote.signer)), shares)
}

/// The votes on one lane.
#[derive(Clone)]
pub(crate) struct LaneTally {
    lane: usize,
    voters: Vec<VoterVotes>,
    /// `None` when the kept votes or the base have changed since it was worked out.
    result: Option<LaneSet>,
    has_new_base: bool,
}

/// One voter's votes in one lane.
#[derive(Clone, Default)]
struct VoterVotes {
    /// The vote that is counted. Its tip is live, and this node holds every batch up to it.
    kept: Option<Vote>,
    journaled: bool,
    /// Votes that cannot be counted yet, each with the batch that it waits for. With `None`, it waits for the next
    /// block.
    waiting: Vec<(Vote, Option<Tip>)>,
}

impl LaneTally {
    pub fn new(lane: usize, size: usize) -> Self {
        Self { lane, voters: vec![VoterVotes::default(); size], result: None, has_new_base: false }
    }

    /// Counts the vote in this lane, queues it or ignores it. `cut_known` says whether this node has the block just
    /// before the vote's height.
    pub fn add(
        &mut self,
        vote: &Vote,
        lane: &Lane,
        cut_known: bool,
        budget: &mut ShareBudget,
        rules: &mut RuleCounts,
    ) {
        let place = self.lane;
        let voter = &mut self.voters[usize::from(vote.signer)];
        let new = &vote.statement.positions[place];
        let base = lane.base().number;
        let new_path = match lane.locate(new.tip) {
            Ok(path) if path.number() > base => path,
            Ok(_) | Err(LocateError::Dead) => return,
            Err(LocateError::Missing(tip)) => return voter.wait(vote, Some(tip), place, rules),
            Err(LocateError::TooFar) => return voter.wait(vote, None, place, rules),
        };
        if let Some((old, old_path)) = voter.located(place, lane) {
            let covers_old = new_path.extends(&old_path) && new.covers(old, base);
            if old_path.extends(&new_path) && old.covers(new, base) {
                // A newer vote that says the same here takes over, so that a proof needs one vote of each voter.
                let is_newer =
                    voter.kept.iter().all(|kept| kept.statement.sequence < vote.statement.sequence);
                if covers_old && is_newer && budget.take(Some(old), new, &new_path, base) {
                    voter.keep(vote);
                }
                return;
            }
            if !covers_old {
                // The missing cut may yet kill the positions on which the two differ.
                return if cut_known {
                    rules.hit(Rule::VoteDoesNotCover)
                } else {
                    voter.wait(vote, None, place, rules)
                };
            }
        }
        let old = voter.kept.as_ref().map(|kept| &kept.statement.positions[place]);
        if !budget.take(old, new, &new_path, base) {
            rules.hit(Rule::VotePastShare);
            // The missing cut will shorten its chain, and free the room of the votes that it consumes.
            if !cut_known {
                voter.wait(vote, None, place, rules);
            }
            return;
        }
        voter.keep(vote);
        self.result = None;
    }

    /// The waiting votes that may be judged now, which the caller must add again.
    pub fn take_ready(&mut self, lane: &Lane) -> Vec<Vote> {
        let has_new_base = std::mem::take(&mut self.has_new_base);
        let has_come =
            |lacks: &Option<Tip>| has_new_base || lacks.is_some_and(|tip| lane.get(&tip).is_some());
        let mut ready = Vec::new();
        for voter in &mut self.voters {
            ready.extend(voter.waiting.extract_if(.., |(_, lacks)| has_come(lacks)).map(|(vote, _)| vote));
        }
        ready
    }

    /// Puts back a vote that the journal says was kept.
    pub fn restore(&mut self, vote: &Vote) {
        self.voters[usize::from(vote.signer)] =
            VoterVotes { kept: Some(vote.clone()), journaled: true, waiting: Vec::new() };
    }

    /// Drops the kept votes that count for no live position.
    pub fn rebase(&mut self, lane: &Lane) {
        for voter in &mut self.voters {
            if voter.located(self.lane, lane).is_none_or(|(_, path)| path.number() == lane.base().number) {
                voter.kept = None;
            }
        }
        (self.result, self.has_new_base) = (None, true);
    }

    /// The live positions that a quorum has voted for.
    pub fn result(&mut self, lane: &Lane, quorum: usize) -> &LaneSet {
        self.result.get_or_insert_with(|| {
            let votes: Vec<_> =
                self.voters.iter().filter_map(|voter| voter.located(self.lane, lane)).collect();
            count(&votes, lane, quorum).unwrap_or_else(|| LaneSet::up_to(lane.base()))
        })
    }

    fn kept_of(&self, voter: Voter) -> Option<&Vote> {
        self.voters[usize::from(voter)].kept.as_ref()
    }

    /// The counted votes, by ascending voter.
    pub fn kept(&self) -> impl Iterator<Item = &Vote> {
        self.voters.iter().filter_map(|voter| voter.kept.as_ref())
    }

    /// The kept votes that the journal lacks, which the caller must now write.
    pub fn take_unjournaled(&mut self) -> impl Iterator<Item = Vote> {
        let fresh = |voter: &mut VoterVotes| {
            voter.kept.clone().filter(|_| !std::mem::replace(&mut voter.journaled, true))
        };
        self.voters.iter_mut().filter_map(fresh)
    }

    pub fn named_tips(&self) -> impl Iterator<Item = (Voter, Tip)> {
        let votes = self
            .voters
            .iter()
            .flat_map(|voter| voter.kept.iter().chain(voter.waiting.iter().map(|(vote, _)| vote)));
        votes.map(|vote| (vote.signer, vote.statement.positions[self.lane].tip))
    }
}

impl VoterVotes {
    fn keep(&mut self, vote: &Vote) {
        (self.kept, self.journaled) = (Some(vote.clone()), false);
    }

    fn located(&self, place: usize, lane: &Lane) -> Option<(&LaneSet, Path)> {
        let positions = &self.kept.as_ref()?.statement.positions[place];
        Some((positions, lane.locate(positions.tip).ok()?))
    }

    /// Queues a vote. In a full queue the oldest votes stay, so that a node whose batches always lag still counts
    /// some. The newest stays too, since the older ones may be on a fork that can no longer be fetched.
    fn wait(&mut self, vote: &Vote, lacks: Option<Tip>, place: usize, rules: &mut RuleCounts) {
        if self
            .waiting
            .iter()
            .any(|(waiting, _)| waiting.statement.positions[place] == vote.statement.positions[place])
        {
            return;
        }
        rules.hit(if self.waiting.len() < MAX_WAITING_VOTES { Rule::VoteWaits } else { Rule::VoteQueueFull });
        self.waiting.truncate(MAX_WAITING_VOTES - 1);
        self.waiting.push((vote.clone(), lacks));
    }
}

/// The positions that a quorum has voted for, if there are any. Each voter has one vote and any two quorums
/// overlap, so those positions lie on one chain.
fn count(votes: &[(&LaneSet, Path)], lane: &Lane, quorum: usize) -> Option<LaneSet> {
    let reached_by_a_quorum = |path: &Path| {
        let mut reaches: Vec<u64> = votes.iter().map(|(_, other)| other.meet(path)).collect();
        reaches.sort_unstable();
        Some(reaches[reaches.len().checked_sub(quorum)?])
    };
    let candidates = votes.iter().filter_map(|(_, path)| Some((reached_by_a_quorum(path)?, path)));
    let (number, chain) = candidates.max_by_key(|(number, _)| *number)?;
    let tip = lane.batch_on(chain, number)?.tip();
    let reaches: Vec<_> =
        votes.iter().map(|(positions, path)| (path.meet(chain), &positions.except)).collect();
    Some(LaneSet { tip, except: Exceptions::lacking_a_quorum(&reaches, lane.base().number, number, quorum) })
}
