//! *timely* and *hold back*: block time never goes back, so wrong clocks must not carry it forward.
//!
//! An acceptor refuses a time that is far ahead of its clock. It cannot tell whether the others are
//! fast or it is slow, so when a quorum needs its vote, the others report an earlier time.

use paxledger_ledger::{Height, Signed, View, Voter};

use crate::limits::{LAGGARD_TIMEOUTS, MAX_CLOCK_LEAD_MS};
use crate::newest::Ballot;
use crate::pick::{highest_lock, median_clock};
use crate::{BlockVote, Consensus, Now, Promise, Proposal, Rule};

/// After it has voted for this many undecided blocks at one height, an acceptor reports the parent's time in place
/// of its clock.
const VOTES_BEFORE_PARENT_TIME: usize = 2;

/// What this node has learned of the other validators' clocks. None of it outlives a restart.
#[derive(Clone)]
pub(crate) struct Clocks {
    /// The ballot whose P2A was last looked at.
    noted: Option<Ballot>,
    /// For each validator that would have refused a recent P2A: its clock, and when that P2A came.
    laggards: Vec<Option<(RemoteClock, u64)>>,
    /// The median clock of the last P2A, if this node's clock was far ahead of it.
    others: Option<RemoteClock>,
    /// For each validator: a height, and the first views in which it was seen to vote there.
    votes: Vec<(Height, Vec<View>)>,
    /// For each validator: whether it has cast no classic vote since a ballot failed without its vote.
    abstains: Vec<bool>,
    /// When each validator last reported a time far ahead although *hold back* required the parent's.
    ignored_hold_back_at_ms: Vec<Option<u64>>,
}

/// A reading of another node's clock, which this node advances by its own monotonic clock.
#[derive(Clone, Copy)]
struct RemoteClock {
    clock_ms: u64,
    at_steady_ms: u64,
}

impl RemoteClock {
    fn at(self, now: Now) -> u64 {
        self.clock_ms.saturating_add(now.steady_ms.saturating_sub(self.at_steady_ms))
    }
}

impl Clocks {
    pub fn new(validators: usize) -> Self {
        Self {
            noted: None,
            laggards: vec![None; validators],
            others: None,
            abstains: vec![false; validators],
            ignored_hold_back_at_ms: vec![None; validators],
            votes: vec![(0, Vec::new()); validators],
        }
    }

    pub fn note_vote(&mut self, vote: &Signed<BlockVote>) {
        self.abstains[usize::from(vote.signer)] = false;
        let (height, views) = &mut self.votes[usize::from(vote.signer)];
        if *height < vote.statement.height {
            (*height, *views) = (vote.statement.height, Vec::new());
        }
        let is_new = *height == vote.statement.height && !views.contains(&vote.statement.view);
        if is_new && views.len() < VOTES_BEFORE_PARENT_TIME {
            views.push(vote.statement.view);
        }
    }

    pub fn abstains(&self, voter: Voter) -> bool {
        self.abstains[usize::from(voter)]
    }

    /// Whether *hold back* required the signer of this P1B to report the parent's time.
    fn had_to_report_parent_time(&self, promise: &Signed<Promise>) -> bool {
        let (height, views) = &self.votes[usize::from(promise.signer)];
        let earlier = views.iter().filter(|view| **view < promise.statement.view);
        *height == promise.statement.height && earlier.count() == VOTES_BEFORE_PARENT_TIME
    }
}

fn is_far_ahead(time_ms: u64, of_clock_ms: u64) -> bool {
    time_ms > of_clock_ms.saturating_add(MAX_CLOCK_LEAD_MS)
}

impl Consensus {
    /// The time by which to judge expiry: this node's clock, or the other validators' if the last
    /// classic ballot showed this node's to be more than [`MAX_CLOCK_LEAD_MS`] ahead of theirs.
    pub fn ledger_clock_ms(&self, now: Now) -> u64 {
        self.clocks.others.map_or(now.clock_ms, |others| others.at(now).min(now.clock_ms))
    }

    /// Whether an acceptor with this clock votes for a new block with this time.
    pub(crate) fn is_timely(&self, time_ms: u64, clock_ms: u64) -> bool {
        !is_far_ahead(time_ms, clock_ms) || time_ms == self.last_block_time_ms.saturating_add(1)
    }

    /// *timely*: whether this node may go on to justify a P2A. A refusal is not final: the engine calls this again
    /// as its clock moves.
    pub(crate) fn accepts_time_of(&mut self, proposal: &Proposal) -> bool {
        let is_new = self.clocks.noted.replace(self.ballot()) != Some(self.ballot());
        proposal.promises.iter().for_each(|promise| self.note_ignored_hold_back(promise));
        if highest_lock(&proposal.promises).is_some() {
            return true;
        }
        if is_new {
            self.note_clocks(&proposal.promises);
        }
        let is_accepted = self.seat.is_none()
            || self.is_timely(self.block_time(&proposal.promises), self.now.clock_ms)
            || self.has_a_quorum_of_votes(proposal)
            || self.has_peers_of_older_releases();
        if is_new && !is_accepted {
            self.rules.hit(Rule::RefuseTime);
        }
        is_accepted
    }

    /// Whether a quorum has voted for the proposal already. A node with a slow clock then executes it too, and need
    /// not fetch each block.
    fn has_a_quorum_of_votes(&self, proposal: &Proposal) -> bool {
        let of_this_ballot = |vote: &BlockVote| (vote.height, vote.view) == self.ballot();
        let votes = self.classic.block_votes.quorum(self.quorum(), of_this_ballot);
        votes.is_some_and(|votes| {
            self.recipe_of(proposal).is_ok_and(|recipe| recipe.hash() == votes.statement.recipe)
        })
    }

    /// If f+1 validators do not hold back, one is correct and runs a release without that rule.
    /// To wait for them would halt the chain.
    fn has_peers_of_older_releases(&self) -> bool {
        let ignoring =
            self.clocks.ignored_hold_back_at_ms.iter().flatten().filter(|at_ms| self.is_remembered(**at_ms));
        ignoring.count() > self.validators.tolerated_faults()
    }

    /// Notes a validator whose P1B ignores *hold back*. One P2A may show fewer than f+1 such validators, so every
    /// P1B that this node sees is looked at.
    pub(crate) fn note_ignored_hold_back(&mut self, promise: &Signed<Promise>) {
        let Promise { height, clock_ms, .. } = promise.statement;
        if height == self.next_height()
            && clock_ms != self.last_block_time_ms
            && is_far_ahead(clock_ms, self.now.clock_ms)
            && self.clocks.had_to_report_parent_time(promise)
        {
            self.clocks.ignored_hold_back_at_ms[usize::from(promise.signer)] = Some(self.now.steady_ms);
        }
    }

    /// Whether an observation made at `since_ms` still counts. None counts for good, since peers get upgraded, and
    /// a validator that holds back looks as if its own clock were slow.
    fn is_remembered(&self, since_ms: u64) -> bool {
        self.now.steady_ms.saturating_sub(since_ms)
            < LAGGARD_TIMEOUTS * self.validators.parameters.view_timeout_ms
    }

    fn note_clocks(&mut self, promises: &[Signed<Promise>]) {
        let (now, time_ms) = (self.now, self.block_time(promises));
        // The parent's time is what a validator reports when it gives way, and says nothing of its clock.
        for promise in promises.iter().filter(|promise| promise.statement.clock_ms != self.last_block_time_ms)
        {
            let clock_ms = promise.statement.clock_ms;
            let refuses = !self.is_timely(time_ms, clock_ms);
            let laggard = &mut self.clocks.laggards[usize::from(promise.signer)];
            let since_ms = if refuses { Some(now.steady_ms) } else { laggard.map(|(_, since_ms)| since_ms) };
            *laggard = since_ms
                .filter(|_| is_far_ahead(now.clock_ms, clock_ms))
                .map(|since_ms| (RemoteClock { clock_ms, at_steady_ms: now.steady_ms }, since_ms));
        }
        let clock_ms = median_clock(promises);
        if clock_ms > self.last_block_time_ms {
            // The clocks were read at the seal, however late the leader has sent them.
            let at_steady_ms = if self.is_sealed() { self.views.sealed_at_ms } else { now.steady_ms };
            let median = RemoteClock { clock_ms, at_steady_ms };
            self.clocks.others = is_far_ahead(now.clock_ms, median.at(now)).then_some(median);
        }
    }

    /// *hold back*: the clock for this node's P1B, which is the latest that a quorum of voting validators has reached.
    pub(crate) fn clock_to_report(&mut self) -> u64 {
        let (now, next_height) = (self.now, self.next_height());
        if !self.classic.derived.is_empty() {
            self.clocks.abstains =
                self.clocks.votes.iter().map(|(height, _)| *height < next_height).collect();
        }
        if self.classic.derived.len() >= VOTES_BEFORE_PARENT_TIME {
            self.rules.hit(Rule::ReportParentTime);
            return self.last_block_time_ms;
        }
        // The others take this node for a laggard. Only its true clock can show them that it is none, or is mended.
        let own_entry = self.seat.and_then(|seat| self.clocks.laggards[usize::from(seat)]);
        if own_entry.is_some_and(|(_, since_ms)| self.is_remembered(since_ms)) {
            return now.clock_ms;
        }
        // A laggard abstains because of the time, and will vote for an earlier one.
        let clock_of = |voter: Voter| match self.clocks.laggards[usize::from(voter)] {
            Some((reading, since_ms)) if self.is_remembered(since_ms) => {
                Some(reading.at(now).min(now.clock_ms))
            }
            _ => (!self.clocks.abstains(voter)).then_some(now.clock_ms),
        };
        let running = (0..).take(self.lanes.len()).filter(|voter| !self.is_absent(*voter));
        let mut clocks: Vec<u64> = running.filter_map(clock_of).collect();
        clocks.sort_unstable_by(|a, b| b.cmp(a));
        let clock_ms = clocks.get(self.quorum() - 1).copied().unwrap_or(now.clock_ms);
        if clock_ms < now.clock_ms {
            self.rules.hit(Rule::HoldBack);
        }
        clock_ms
    }
}
