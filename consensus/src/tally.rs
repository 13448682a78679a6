//! *tally*: counts the fast votes of one kind and height. It serves VERIFY and P2B alike, and only grows.

use std::sync::Arc;

use paxledger_ledger::{Signed, Tip, Voter};

use crate::lane::{Lane, Path, Unlinked};
use crate::limits::MAX_WAITING_VOTES;
use crate::{Exceptions, FastVote, LaneSet, Rule, RuleCounts};

pub(crate) type Vote = Arc<Signed<FastVote>>;

/// The votes on one lane.
#[derive(Clone)]
pub(crate) struct LaneTally {
    lane: usize,
    seats: Vec<Seat>,
    /// `None` when the kept votes or the base have changed since it was worked out.
    result: Option<LaneSet>,
    has_new_base: bool,
}

#[derive(Clone, Default)]
struct Seat {
    /// Its tip is live, and this node holds every batch up to it.
    kept: Option<Vote>,
    journaled: bool,
    /// Each with the batch that it lacks, or else it lacks the next cut.
    waiting: Vec<(Vote, Option<Tip>)>,
}

impl LaneTally {
    pub fn new(lane: usize, voters: usize) -> Self {
        Self { lane, seats: vec![Seat::default(); voters], result: None, has_new_base: false }
    }

    /// `cut_known` says whether the lane's base is the cut just before the vote's height.
    pub fn add(&mut self, vote: &Vote, lane: &Lane, cut_known: bool, rules: &mut RuleCounts) {
        let place = self.lane;
        let seat = &mut self.seats[usize::from(vote.signer)];
        let new = &vote.statement.positions[place];
        let base = lane.base().number;
        let new_path = match lane.locate(new.tip) {
            Ok(path) if path.number() > base => path,
            Ok(_) | Err(Unlinked::Dead) => return,
            Err(Unlinked::Missing(tip)) => return seat.wait(vote, Some(tip), place, rules),
            Err(Unlinked::TooFar) => return seat.wait(vote, None, place, rules),
        };
        if let Some((old, old_path)) = seat.located(place, lane) {
            if old_path.extends(&new_path) && old.covers(new, base) {
                return;
            }
            if !(new_path.extends(&old_path) && new.covers(old, base)) {
                // The missing cut may yet kill the positions on which the two differ.
                return if cut_known {
                    rules.hit(Rule::VoteDoesNotCover)
                } else {
                    seat.wait(vote, None, place, rules)
                };
            }
        }
        seat.kept = Some(vote.clone());
        seat.journaled = false;
        self.result = None;
    }

    pub fn retry_waiting(&mut self, lane: &Lane, cut_known: bool, rules: &mut RuleCounts) {
        let has_new_base = std::mem::take(&mut self.has_new_base);
        let has_come =
            |lacks: &Option<Tip>| has_new_base || lacks.is_some_and(|tip| lane.get(&tip).is_some());
        for seat in 0..self.seats.len() {
            let ready: Vec<_> =
                self.seats[seat].waiting.extract_if(.., |(_, lacks)| has_come(lacks)).collect();
            ready.iter().for_each(|(vote, _)| self.add(vote, lane, cut_known, rules));
        }
    }

    /// Puts back a vote that the journal says was kept.
    pub fn restore(&mut self, vote: &Vote) {
        self.seats[usize::from(vote.signer)] =
            Seat { kept: Some(vote.clone()), journaled: true, waiting: Vec::new() };
    }

    /// Drops the kept votes that count for no live position.
    pub fn rebase(&mut self, lane: &Lane) {
        for seat in &mut self.seats {
            if seat.located(self.lane, lane).is_none_or(|(_, path)| path.number() == lane.base().number) {
                seat.kept = None;
            }
        }
        (self.result, self.has_new_base) = (None, true);
    }

    /// The live positions that a quorum has voted for.
    pub fn result(&mut self, lane: &Lane, quorum: usize) -> &LaneSet {
        self.result.get_or_insert_with(|| {
            let votes: Vec<_> = self.seats.iter().filter_map(|seat| seat.located(self.lane, lane)).collect();
            count(&votes, lane, quorum).unwrap_or_else(|| LaneSet::up_to(lane.base()))
        })
    }

    /// By ascending voter.
    pub fn kept(&self) -> impl Iterator<Item = &Vote> {
        self.seats.iter().filter_map(|seat| seat.kept.as_ref())
    }

    /// The kept votes that the journal lacks, which the caller must now write.
    pub fn take_unjournaled(&mut self) -> impl Iterator<Item = Vote> {
        let fresh =
            |seat: &mut Seat| seat.kept.clone().filter(|_| !std::mem::replace(&mut seat.journaled, true));
        self.seats.iter_mut().filter_map(fresh)
    }

    pub fn named_tips(&self) -> impl Iterator<Item = (Voter, Tip)> {
        let votes = self
            .seats
            .iter()
            .flat_map(|seat| seat.kept.iter().chain(seat.waiting.iter().map(|(vote, _)| vote)));
        votes.map(|vote| (vote.signer, vote.statement.positions[self.lane].tip))
    }
}

impl Seat {
    fn located(&self, place: usize, lane: &Lane) -> Option<(&LaneSet, Path)> {
        let positions = &self.kept.as_ref()?.statement.positions[place];
        Some((positions, lane.locate(positions.tip).ok()?))
    }

    /// The oldest votes stay, so that a node whose batches always lag still counts some. The newest
    /// stays too, since the older ones may be on a fork that can no longer be fetched.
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

/// Each voter has one vote and two quorums overlap, so what quorums reach lies on one chain.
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
